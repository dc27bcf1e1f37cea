package keys

import (
	"cmp"
	"encoding/json"
	"strings"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records"
)

// Supersedes reports whether incoming, a copy of a record from another store or
// time, is to replace current. The newer wins, except that a count never falls,
// that only putting a key anew, not editing it, outranks its revocation, and
// that a lane may keep the older of its own records.
func Supersedes(incoming, current *escrow.Record) bool {
	if current == nil {
		return true
	}
	order := 0
	switch name := current.Name(); {
	case strings.HasPrefix(name, namePrefix):
		if incoming.Revoked() != current.Revoked() && (isDerived(incoming) || isDerived(current)) {
			return incoming.Revoked()
		}
		order = cmp.Compare(createdAt(incoming), createdAt(current))
	case strings.HasPrefix(name, counterPrefix):
		incomingSince, incomingCount := decodeCount(incoming)
		currentSince, currentCount := decodeCount(current)
		order = cmp.Or(cmp.Compare(incomingSince, currentSince), cmp.Compare(incomingCount, currentCount))
	case strings.HasPrefix(name, WorkbookPrefix):
		order = cmp.Compare(editions(incoming), editions(current))
	case records.KeepsOldest(name):
		order = current.Modified().Compare(incoming.Modified())
	}
	order = cmp.Or(order, incoming.Modified().Compare(current.Modified()))
	return order > 0 || (order == 0 && incoming.Revoked() && current.Live())
}

func createdAt(stored *escrow.Record) int64 {
	if record, err := Decode(stored.Value()); err == nil {
		return record.Created
	}
	return stored.Modified().UnixNano()
}

// isDerived reports a record with no key of its own. Writing one anew gives the
// same key as before, so that never outranks a revocation.
func isDerived(stored *escrow.Record) bool {
	record, err := Decode(stored.Value())
	return err == nil && record.Lane != "" && len(record.Key) == 0
}

func editions(stored *escrow.Record) int {
	var workbook Workbook
	if json.Unmarshal(stored.Value(), &workbook) != nil {
		return 0
	}
	return workbook.Editions
}

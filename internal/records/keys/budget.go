package keys

import (
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
)

// maxWork is how many bytes of earlier history, fingerprints or runs, one transaction may go
// through. History grows with what clients have done, so no limit on a request bounds it.
const maxWork = 4 << 20

// A Budget bounds what one transaction spends on the fingerprints of the keys that it
// writes. The first key always fits, so a write that is refused succeeds in parts.
type Budget struct{ spent int }

// Spend comes before id is written, and refuses that if the keys before it have used the budget up.
// Record is the new key, or empty if the key stays.
func (b *Budget) Spend(table escrow.Reader, id string, record *Record) error {
	if b.spent > maxWork {
		return fault.TooLarge("so many keys have been revoked under these ids that they do not fit one write: " +
			"send fewer keys at a time")
	}
	stored := table.Get(Name(id))
	if stored == nil {
		return nil
	}
	// The write itself reports a damaged record.
	k, _ := (&place{table: table}).resolveAt(id, stored)
	if len(k.fingerprints) > 0 || k.revoked.created != 0 {
		next := record.material()
		// Each fingerprint that is taken hashes the id again.
		b.spent += len(k.fingerprints) + (len(k.revoked.parts())+len(next.parts()))*(len(id)+fingerprintSize)
	}
	return nil
}

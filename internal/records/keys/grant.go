package keys

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
)

// SignatureLeeway is how far the time in a signed grant or ungrant may be from the server's.
const SignatureLeeway = 5 * time.Minute

// notGrantor is the reason for refusing to remove a recipient that someone else added.
const notGrantor posture.Reason = "not_grantor"

// A Regrant is the outcome of a change to one key's recipients.
type Regrant struct {
	Owner string
	// Changed lists the DIDs that were added, or removed.
	Changed []string
}

// Grant stores key's new copies, which the recipient by has made for dids. It
// keeps any copy that a DID has already. The key must have been released to by.
func Grant(tx *escrow.Tx, by string, dids []string, id string, from []byte, wrapped [][]byte) (Regrant, error) {
	record, err := loadWrapped(tx, id)
	if err != nil {
		return Regrant{}, err
	}
	if !bytes.Equal(record.Recipients.Find(by), from) {
		return Regrant{}, fault.Conflict(
			"the key %.200q has been replaced since this copy was released: grant again", id)
	}
	result := Regrant{Owner: record.Tenant}
	for i, did := range dids {
		if record.Recipients.Find(did) != nil {
			continue
		}
		if withdrawals(record.Meta).has(wrapped[i]) {
			return Regrant{}, fault.Conflict(
				"this copy of %.200q for %s has been ungranted: a new grant must wrap the key again", id, did)
		}
		record.Recipients = record.Recipients.With(Recipient{DID: did, Wrapped: wrapped[i], AddedBy: by})
		result.Changed = append(result.Changed, did)
	}
	if len(result.Changed) == 0 {
		return result, nil
	}
	if count := len(slices.Collect(record.Recipients.All())); count > MaxRecipients {
		return Regrant{}, fault.BadRequest(
			"the key %.200q would have %d recipients, and the limit is %d a key", id, count, MaxRecipients)
	}
	if err := record.Recipients.CheckSize(id); err != nil {
		return Regrant{}, err
	}
	return result, Save(tx, id, &record)
}

// Ungrant removes the copies for dids. The recipient by may remove only its own
// and those that it added; an empty by stands for a manager, who may remove any.
func Ungrant(tx *escrow.Tx, by string, dids []string, id string) (Regrant, error) {
	record, err := loadWrapped(tx, id)
	if err != nil {
		return Regrant{}, err
	}
	result := Regrant{Owner: record.Tenant}
	withdrawn := withdrawals(record.Meta).recent(tx.Now())
	var kept Recipients
	for recipient := range record.Recipients.All() {
		switch {
		case !slices.Contains(dids, recipient.DID):
			kept = kept.With(recipient)
		case by == "" || by == recipient.DID || by == recipient.AddedBy:
			withdrawn = withdrawn.with(recipient.Wrapped, tx.Now())
			result.Changed = append(result.Changed, recipient.DID)
		default:
			return Regrant{}, fault.Forbidden(notGrantor,
				"a recipient may ungrant only itself and those that it added: "+
					"removing %s from %.200q needs an engine or admin of the key's tenant", recipient.DID, id)
		}
	}
	if len(kept) == 0 {
		return Regrant{}, fault.Conflict(
			"this would remove the last recipient of %.200q, and the key with it: revoke the key instead", id)
	}
	if len(result.Changed) > 0 {
		record.Recipients, record.Meta = kept, withdrawn
		err = Save(tx, id, &record)
	}
	return result, err
}

func loadWrapped(tx *escrow.Tx, id string) (Record, error) {
	record, err := Load(tx, id)
	if err == nil && (record.Lane != "" || len(record.Recipients) == 0) {
		err = fault.Conflict("the key %.200q is not in wrapped custody, so it has no recipients: "+
			"its policy alone says who may have it", id)
	}
	return record, err
}

// withdrawals, the Meta of a key in wrapped custody, lists the copies that were
// removed while the grant that added them could still be replayed. Each entry
// is removed(8, Unix seconds) ‖ SHA-256(copy)[:16].
type withdrawals []byte

const (
	withdrawalSize = 8 + 16
	// A grant may be dated one leeway ahead, and then counts for another.
	replayWindow = 2*SignatureLeeway + time.Minute
	// More than this in one window would only be someone growing the record.
	maxWithdrawals = 2 * MaxRecipients
)

func (list withdrawals) has(wrapped []byte) bool {
	digest := sha256.Sum256(wrapped)
	for ; len(list) >= withdrawalSize; list = list[withdrawalSize:] {
		if bytes.HasPrefix(digest[:], list[8:withdrawalSize]) {
			return true
		}
	}
	return false
}

func (list withdrawals) recent(now time.Time) withdrawals {
	for len(list) >= withdrawalSize && int64(binary.BigEndian.Uint64(list)) < now.Add(-replayWindow).Unix() {
		list = list[withdrawalSize:]
	}
	return list
}

func (list withdrawals) with(wrapped []byte, now time.Time) withdrawals {
	digest := sha256.Sum256(wrapped)
	list = binary.BigEndian.AppendUint64(slices.Clip(list), uint64(now.Unix()))
	list = append(list, digest[:withdrawalSize-8]...)
	return list[max(0, len(list)-maxWithdrawals*withdrawalSize):]
}

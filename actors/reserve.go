package actors

import (
	"crypto/sha256"
	"fmt"

	"github.com/keyturn/keyturn/escrow"
)

const (
	// reserveShare is how many bytes of a store's reserve a tenant may fill, through one node, with revocations that
	// could be repeated without end.
	reserveShare = 512 << 10
	// recordOverhead is roughly what a store keeps of a record, beyond its name and value.
	recordOverhead = 256
)

// A reserve shares out the room that a store keeps for revocations. Only the escrow actor uses it.
//
// Nothing is granted while only the reserve is left, so what there is to take away is finite, and taking
// it away once is never refused. A revocation of a new name, or one that is made again, comes out of its
// tenant's share.
type reserve struct {
	// Both start afresh when the store has room.
	used map[string]int // by tenant
	made map[revocationID]bool
}

// A revocationID is the same for two revocations that do the same to the same records.
type revocationID [sha256.Size]byte

// A claim is what a write takes of the reserve if it commits.
type claim struct {
	id    revocationID // zero if there is nothing to remember
	bytes int          // of its tenant's share
}

// admit refuses a transaction for which the store has no room.
func (r *reserve) admit(store escrow.Store, w *write, tx *escrow.Tx) error {
	bounded, ok := store.(escrow.BoundedStore)
	if _, written := tx.Changes(); !ok || len(written) == 0 {
		return nil
	}
	err := bounded.Room()
	if err == nil {
		*r = reserve{}
		return nil
	} else if !w.revokes {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	if w.claim = r.claimOf(w, tx); w.claim.bytes > 0 && r.used[w.line.tenant] >= reserveShare {
		return fmt.Errorf("%w: %w, and this tenant has used its share for new blocks and repeated revocations",
			ErrUnavailable, err)
	}
	return nil
}

func (r *reserve) claimOf(w *write, tx *escrow.Tx) (c claim) {
	_, written := tx.Changes()
	hash, isNew := sha256.New(), false
	for _, record := range written {
		before := tx.Before(record.Name())
		if record.Revoked() && before.Live() {
			return claim{} // this cannot be repeated
		}
		isNew = isNew || before == nil
		c.bytes += len(record.Name()) + len(record.Item().Value) + recordOverhead
		_, _ = fmt.Fprintln(hash, record.Name())
	}
	for _, e := range w.events {
		_, _ = fmt.Fprintln(hash, e.Action, e.Covers, e.DID)
	}
	if c.id = revocationID(hash.Sum(nil)); !isNew && !r.made[c.id] {
		c.bytes = 0
	}
	return c
}

// charge counts a write that has committed.
func (r *reserve) charge(w *write) {
	if w.err != nil || w.claim == (claim{}) {
		return
	}
	if r.used == nil {
		r.used, r.made = map[string]int{}, map[revocationID]bool{}
	}
	r.used[w.line.tenant] += w.claim.bytes
	r.made[w.claim.id] = true
}

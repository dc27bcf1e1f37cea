package actors

import (
	"fmt"

	"github.com/keyturn/keyturn/escrow"
)

const (
	// maxNewTombstones is how many bytes of a store's reserve a tenant may fill, through one node, by
	// revoking names that had no record. Those are endless, unlike the keys and tokens that exist.
	maxNewTombstones = 512 << 10
	// tombstoneOverhead is roughly what a store keeps of a tombstone, beyond its name.
	tombstoneOverhead = 256
)

// A reserve shares out the room that a store keeps for revocations. Only the escrow actor uses it.
type reserve struct {
	used map[string]int // by tenant, since the store last had room
}

// admit refuses a transaction for which the store has no room.
func (r *reserve) admit(store escrow.Store, w *write, tx *escrow.Tx) error {
	bounded, ok := store.(escrow.BoundedStore)
	_, written := tx.Changes()
	if !ok || len(written) == 0 {
		return nil
	}
	err := bounded.Room()
	if err == nil {
		r.used = nil
		return nil
	} else if !w.revokes {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	for _, record := range written {
		if record.Revoked() && tx.Before(record.Name()) == nil {
			w.reserved += len(record.Name()) + tombstoneOverhead
		}
	}
	if w.reserved > 0 && r.used[w.line.tenant] >= maxNewTombstones {
		return fmt.Errorf("%w: %w, and this tenant has used its share for new blocks", ErrUnavailable, err)
	}
	return nil
}

// charge counts a write that has committed.
func (r *reserve) charge(w *write) {
	if w.err != nil || w.reserved == 0 {
		return
	}
	if r.used == nil {
		r.used = map[string]int{}
	}
	r.used[w.line.tenant] += w.reserved
}

// Package room keeps bulk writers out of the space that a store has left for revocations,
// and measures the space on a disk.
package room

import (
	"context"
	"errors"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/storage/pause"
)

// DefaultEtcdQuota is etcd's default for --quota-backend-bytes.
const DefaultEtcdQuota = 2 << 30

const askEvery = 100 * time.Millisecond

// Check returns the error of an [escrow.BoundedStore] that has no room. Any other store always has.
func Check(store escrow.Store) error {
	if bounded, ok := store.(escrow.BoundedStore); ok {
		return bounded.Room()
	}
	return nil
}

// Await is like [Check], but waits up to limit for room.
func Await(ctx context.Context, store escrow.Store, limit time.Duration) error {
	for deadline := time.Now().Add(limit); ; {
		err := Check(store)
		if err == nil || time.Now().After(deadline) {
			return err
		}
		if !pause.For(ctx, askEvery) {
			return errors.Join(err, ctx.Err())
		}
	}
}

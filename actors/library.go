package actors

import (
	"context"
	"errors"
	"slices"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
)

const keysPerTransaction = 100

// Put escrows key under id, in place of any key there, whose policy it keeps.
// The last write wins: unlike a write over HTTP, it may put back a key that was revoked.
func (r *Runtime) Put(ctx context.Context, id string, key escrow.Key) error {
	return r.put(ctx, []escrow.NamedKey{{ID: id, Key: key}})
}

func (r *Runtime) put(ctx context.Context, named []escrow.NamedKey) error {
	for _, entry := range named {
		if err := escrow.CheckID(entry.ID); err != nil {
			return err
		}
	}
	act := Act{Caller: Self(), Role: posture.Engine, Action: "put"}
	for chunk := range slices.Chunk(named, keysPerTransaction) {
		err := r.Update(ctx, act, func(change *Change) error {
			for _, entry := range chunk {
				record := keys.Record{Key: entry.Key[:]}
				owner, err := keys.Put(change.Tx, act.Caller.Identity, entry.ID, record, keys.Force)
				if err != nil {
					return err
				}
				change.Note(Event{KeyID: entry.ID, Owner: owner})
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Get returns the key in plain escrow under id, or [escrow.ErrNoSuchKey]. It is
// the program reading its own escrow: no policy applies and nothing is audited.
// Use [Runtime.Release] for anyone else.
func (r *Runtime) Get(ctx context.Context, id string) (escrow.Key, error) {
	if err := r.decisions.acquire(""); err != nil {
		return escrow.Key{}, err
	}
	defer r.decisions.release("")
	if err := r.catchUp(ctx); err != nil {
		return escrow.Key{}, err
	}
	message := &lookup{id: id, found: make(chan error, 1)}
	r.system.Root.Send(r.escrowActor(), message)
	if err := <-message.found; errors.Is(err, escrow.ErrNoSuchKey) {
		return escrow.Key{}, escrow.ErrNoSuchKey
	} else if err != nil {
		return escrow.Key{}, err
	}
	record := &message.record
	if record.Lane != "" || len(record.Key) == 0 || record.Suspended {
		return escrow.Key{}, escrow.ErrNoSuchKey
	}
	return escrow.KeyFromBytes(record.Key)
}

// Keys makes the runtime an [escrow.Provider], by [Runtime.Get].
func (r *Runtime) Keys(ctx context.Context, ids []string) ([]escrow.Key, error) {
	found := make([]escrow.Key, 0, len(ids))
	for _, id := range ids {
		key, err := r.Get(ctx, id)
		if err != nil {
			return found, err
		}
		found = append(found, key)
	}
	return found, nil
}

// Delete revokes the key under id. Deleting a key that is not there is no error.
func (r *Runtime) Delete(ctx context.Context, id string) error {
	act := Act{Caller: Self(), Role: posture.Admin, Revokes: true, Action: "revoke", KeyID: id}
	return r.Update(ctx, act, func(change *Change) error {
		_, err := keys.Revoke(change.Tx, act.Caller.Identity, id)
		return err
	})
}

// KeyFunc returns a function that mints a key for each path and escrows it under
// [escrow.KeyID] of prefix and that path. Like [Runtime.Put] it overwrites, so
// sealing twice under one prefix shuts the first bundle.
func (r *Runtime) KeyFunc(prefix string) escrow.KeyFunc {
	return func(ctx context.Context, paths []string) ([]escrow.NamedKey, error) {
		minted := make([]escrow.NamedKey, len(paths))
		for i, path := range paths {
			minted[i] = escrow.NamedKey{ID: escrow.KeyID(prefix, path), Key: escrow.NewKey()}
		}
		if err := r.put(ctx, minted); err != nil {
			return nil, err
		}
		return minted, nil
	}
}

package actors

import (
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

func TestAStaleTombstoneDoesNotHideBehindAFreshOne(t *testing.T) {
	const id = "shop:a"
	r, store := open(t, Options{})
	// retry puts and revokes a key, and returns a repeat of the put that has just fetched the tombstone.
	retry := func() *write {
		key := escrow.NewKey()
		must.Succeed(t, r.Put(t.Context(), id, key))
		must.Succeed(t, r.Delete(t.Context(), id))
		w := &write{ctx: t.Context(), done: make(chan error, 1), missing: []string{keys.Name(id)}}
		must.Succeed(t, r.fetchMissing(w))
		w.run = func(tx *escrow.Tx) error {
			_, err := keys.Put(tx, Self().Identity, id, keys.Record{Key: key[:]}, keys.Overwrite)
			return err
		}
		return w
	}
	stale, fresh := retry(), retry()
	stale.run = fresh.run

	held, committing := make(chan struct{}), make(chan struct{}, 3)
	store.around(func(commit func() error) error { committing <- struct{}{}; <-held; return commit() })
	r.system.Root.Send(r.escrowActor(), &write{ctx: t.Context(), done: make(chan error, 1),
		run: func(tx *escrow.Tx) error { tx.Put("thing/first", nil); return nil }})
	<-committing
	r.system.Root.Send(r.escrowActor(), fresh)
	r.system.Root.Send(r.escrowActor(), stale)
	close(held)
	if <-fresh.done == nil || <-stale.done == nil || keys.IsLive(r.table, id) {
		t.Error("the revoked key is back")
	}
}

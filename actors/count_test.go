package actors

import (
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/posture"
)

// putCounted puts an edition with too many keys to be counted one by one.
func putCounted(t *testing.T, r *Runtime, maxReleases int64) (ids []string) {
	policy, err := keys.EncodePolicy(&posture.Policy{MaxReleases: &maxReleases})
	must.Succeed(t, err)
	for i := range countedPerTransaction + 1 {
		id, key := escrow.KeyID("shop", fmt.Sprint(i)), escrow.NewKey()
		must.Succeed(t, r.Update(t.Context(), Act{Caller: Self(), Role: posture.Engine}, func(change *Change) error {
			_, err := keys.Put(change.Tx, Self().Identity, id, keys.Record{Key: key[:], Policy: policy}, keys.Create)
			return err
		}))
		ids = append(ids, id)
	}
	return ids
}

func releaseAll(t *testing.T, r *Runtime, ids ...string) error {
	_, err := r.Release(t.Context(), Request{Caller: Self(), IDs: ids, All: true})
	return err
}

func TestALargeOpenSeesALastReleaseThatCameAfterItsDecision(t *testing.T) {
	for earlierOpens := range int64(2) {
		r, store := open(t, Options{})
		ids := putCounted(t, r, earlierOpens+1)
		for range earlierOpens {
			must.Succeed(t, releaseAll(t, r, ids...))
		}
		committing, goOn := make(chan struct{}), make(chan struct{})
		hold := sync.OnceFunc(func() { close(committing); <-goOn })
		store.around(func(commit func() error) error { hold(); return commit() })

		single, large := make(chan error), make(chan error)
		go func() { single <- releaseAll(t, r, ids[0]) }()
		<-committing
		go func() { large <- releaseAll(t, r, ids...) }()
		waitUntil(t, func() bool { return r.writes.inFlight.Load() == 2 })
		close(goOn)

		must.Succeed(t, <-single)
		if err := <-large; !errors.Is(err, escrow.ErrNoSuchKey) {
			t.Errorf("after %d opens, the large one got %v", earlierOpens, err)
		}
		must.Succeed(t, releaseAll(t, r, ids[1])) // the refused open used nothing up
	}
}

func TestAReleaseWritesOnlyItsCountInAnEditionWithNoLargeOpen(t *testing.T) {
	r, _ := open(t, Options{})
	ids := putCounted(t, r, 1)
	before, _ := r.table.Len()
	must.Succeed(t, releaseAll(t, r, ids[0]))
	if after, _ := r.table.Len(); after != before+1 {
		t.Errorf("the release added %d records", after-before)
	}
}

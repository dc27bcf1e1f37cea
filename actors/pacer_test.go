package actors_test

import (
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
)

// A commitLog is a store in memory that remembers its commits.
type commitLog struct {
	escrow.Store
	mu      sync.Mutex
	commits [][]escrow.Item
}

// A distantStore is one node's view of a [commitLog], some way off.
type distantStore struct {
	*commitLog
	oneWay time.Duration
}

func (s distantStore) call(do func()) {
	time.Sleep(s.oneWay)
	s.mu.Lock()
	do()
	s.mu.Unlock()
	time.Sleep(s.oneWay)
}

func (s distantStore) Head(context.Context) (head int64, _ error) {
	s.call(func() { head = int64(len(s.commits)) })
	return head, nil
}

func (s distantStore) Commit(
	ctx context.Context, conditions []escrow.Condition, writes []escrow.Item,
) (version int64, err error) {
	s.call(func() {
		if version, err = s.Store.Commit(ctx, conditions, writes); err == nil {
			writes = slices.Clone(writes)
			for i := range writes {
				writes[i].Version = version
			}
			s.commits = append(s.commits, writes)
		}
	})
	return version, err
}

func (s distantStore) Watch(ctx context.Context, after int64, apply func(int64, []escrow.Item) error) error {
	for ctx.Err() == nil {
		var news [][]escrow.Item
		s.call(func() { news = s.commits[after:] })
		for _, writes := range news {
			after++
			if err := apply(after, writes); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

func TestBusyNodeLetsAFartherOneWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log := &commitLog{Store: escrow.NewMemoryStore()}
		node := func(oneWay time.Duration) (write func() error) {
			runtime, err := actors.Open(t.Context(), distantStore{log, oneWay}, actors.Options{})
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = runtime.Close() })
			return func() error {
				return runtime.Update(t.Context(), actors.Act{Caller: actors.Self(), Role: actors.Self().Role},
					func(change *actors.Change) error { change.Put("thing/busy", nil); return nil })
			}
		}
		near, far := node(500*time.Microsecond), node(2*time.Millisecond)
		ctx, stop := context.WithCancel(t.Context())
		var busy sync.WaitGroup
		for range 4 {
			busy.Go(func() {
				for ctx.Err() == nil {
					if err := near(); err != nil {
						t.Error(err)
					}
				}
			})
		}
		for range 5 {
			time.Sleep(70 * time.Millisecond)
			if err := far(); err != nil {
				t.Error(err)
			}
		}
		stop()
		busy.Wait()
	})
}

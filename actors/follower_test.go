package actors_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/testkit/format1"
)

// A scriptedStore is a shared store whose watch delivers only what a test tells
// it to. The tests run on synctest's clock, so their timings are exact.
type scriptedStore struct {
	escrow.Store
	mu       sync.Mutex
	items    []escrow.Item // what a scan finds
	version  int64
	headErr  error
	headTime time.Duration

	heads   atomic.Int32
	deliver chan escrow.Item // an empty item breaks the watch
}

func (s *scriptedStore) change(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	do()
}

func (s *scriptedStore) Head(ctx context.Context) (head int64, err error) {
	s.heads.Add(1)
	var delay time.Duration
	s.change(func() { head, err, delay = s.version, s.headErr, s.headTime })
	select {
	case <-time.After(delay):
		return head, err
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

func (s *scriptedStore) Scan(_ context.Context, visit func(escrow.Item) error) (version int64, err error) {
	s.change(func() {
		for _, item := range s.items {
			err = errors.Join(err, visit(item))
		}
		version = s.version
	})
	return version, err
}

func (s *scriptedStore) Watch(ctx context.Context, _ int64, apply func(int64, []escrow.Item) error) error {
	for {
		select {
		case item := <-s.deliver:
			if item.Version == 0 {
				return errors.New("compacted")
			}
			if err := apply(item.Version, []escrow.Item{item}); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Commit never learns its outcome.
func (s *scriptedStore) Commit(context.Context, []escrow.Condition, []escrow.Item) (int64, error) {
	return 0, errors.New("no answer")
}

func scriptedItem(live bool, version, modified int64) escrow.Item {
	record := escrow.NewTombstone("thing/a", time.Unix(modified, 0))
	if live {
		record = escrow.NewRecord("thing/a", []byte("value"), time.Unix(modified, 0))
	}
	item := record.Item()
	item.Version = version
	return item
}

// following runs check on a runtime that has loaded item. Its read function
// says whether the item is live, after a barrier.
func following(
	t *testing.T, item escrow.Item, check func(t *testing.T, store *scriptedStore, read func() (bool, error)),
) {
	synctest.Test(t, func(t *testing.T) {
		store := &scriptedStore{Store: escrow.NewMemoryStore(), items: []escrow.Item{item}, version: item.Version,
			deliver: make(chan escrow.Item)}
		runtime, err := actors.Open(t.Context(), store, actors.Options{})
		if err != nil {
			t.Fatal(err)
		}
		defer runtime.Close()
		synctest.Wait()
		check(t, store, func() (bool, error) {
			table, err := runtime.Read(t.Context(), actors.Act{Caller: actors.Self(), Role: actors.Self().Role})
			return err == nil && table.Get("thing/a").Live(), err
		})
	})
}

func TestBarrierIsSharedButNeverJoinedLate(t *testing.T) {
	following(t, scriptedItem(true, 1, 1), func(t *testing.T, store *scriptedStore, read func() (bool, error)) {
		store.change(func() { store.headTime = 100 * time.Millisecond })
		var readers sync.WaitGroup
		readers.Go(func() { _, _ = read() })
		synctest.Wait() // its read of the head is under way, and will say 1

		store.change(func() { store.version = 2 })
		for range 50 {
			readers.Go(func() {
				if live, err := read(); live || err != nil {
					t.Errorf("after the revocation: live %v, error %v", live, err)
				}
			})
		}
		time.Sleep(time.Second)
		store.deliver <- scriptedItem(false, 2, 2)
		if readers.Wait(); store.heads.Load() != 2 {
			t.Errorf("%d reads of the head, want 2", store.heads.Load())
		}
	})
}

func TestNodeThatIsCutOffRefusesInTime(t *testing.T) {
	for name, cut := range map[string]func(*scriptedStore){
		"silent":        func(s *scriptedStore) { s.headTime = time.Hour },
		"failing":       func(s *scriptedStore) { s.headErr = errors.New("no leader") },
		"stalled watch": func(s *scriptedStore) { s.version = 2 },
	} {
		t.Run(name, func(t *testing.T) {
			following(t, scriptedItem(true, 1, 1), func(t *testing.T, store *scriptedStore, read func() (bool, error)) {
				store.change(func() { cut(store) })
				var readers sync.WaitGroup
				for range 50 {
					readers.Go(func() {
						start := time.Now()
						if _, err := read(); !errors.Is(err, actors.ErrUnavailable) ||
							time.Since(start) > 1500*time.Millisecond {
							t.Errorf("got %v after %v", err, time.Since(start))
						}
					})
					time.Sleep(130 * time.Millisecond)
				}
				readers.Wait()
				store.change(func() { store.headTime, store.headErr, store.version = 0, nil, 1 })
				time.Sleep(2 * time.Second)
				if live, err := read(); !live || err != nil {
					t.Errorf("after the cut: live %v, error %v", live, err)
				}
			})
		})
	}
}

func TestNodeThatIsBehindDoesNotBlameTheStore(t *testing.T) {
	following(t, scriptedItem(true, 1, 1), func(t *testing.T, store *scriptedStore, read func() (bool, error)) {
		store.change(func() { store.headTime, store.version = 20*time.Millisecond, 2 })
		var readers sync.WaitGroup
		for range 2 {
			readers.Go(func() {
				if _, err := read(); err == nil || !strings.Contains(err.Error(), "catching up") {
					t.Errorf("got %v", err)
				}
			})
			time.Sleep(time.Millisecond)
		}
		readers.Wait()
	})
}

func TestBarrierWaitsOutAnElection(t *testing.T) {
	following(t, scriptedItem(true, 1, 1), func(t *testing.T, store *scriptedStore, read func() (bool, error)) {
		store.change(func() { store.headErr = errors.New("no leader") })
		time.AfterFunc(time.Second, func() { store.change(func() { store.headErr = nil }) })
		if live, err := read(); !live || err != nil {
			t.Errorf("live %v, error %v", live, err)
		}
	})
}

func TestReloadAcceptsOnlyALaterStore(t *testing.T) {
	held := scriptedItem(false, 5, 5)
	for name, c := range map[string]struct {
		found []escrow.Item
		later bool
	}{
		"unchanged":                {[]escrow.Item{held}, true},
		"written again":            {[]escrow.Item{scriptedItem(true, 7, 7)}, true},
		"encrypted again":          {[]escrow.Item{scriptedItem(false, 7, 5)}, true},
		"gone":                     {nil, false},
		"older":                    {[]escrow.Item{scriptedItem(true, 3, 3)}, false},
		"older, but a new version": {[]escrow.Item{scriptedItem(true, 7, 3)}, false},
		"another at that version":  {[]escrow.Item{scriptedItem(true, 5, 6)}, false},
	} {
		t.Run(name, func(t *testing.T) {
			following(t, held, func(t *testing.T, store *scriptedStore, read func() (bool, error)) {
				store.change(func() { store.items, store.version = c.found, 9 })
				store.deliver <- escrow.Item{}
				live, err := read()
				if c.later && (err != nil || live != (name == "written again")) {
					t.Errorf("live %v, error %v", live, err)
				}
				if !c.later &&
					(!errors.Is(err, actors.ErrUnavailable) || !strings.Contains(err.Error(), "lost changes")) {
					t.Errorf("live %v, error %v", live, err)
				}
			})
		})
	}
}

func TestReloadJudgesKeysAndCountsAsARestoreDoes(t *testing.T) {
	key := func(created, modified int64) *escrow.Record {
		record := keys.Record{Created: time.Unix(created, 0).UnixNano()}
		return format1.Key("a", record, "", time.Unix(modified, 0))
	}
	count := func(n int, modified int64) *escrow.Record {
		tx := escrow.NewTx(escrow.NewTable(), time.Unix(modified, 0))
		for range n {
			keys.Counter{Of: keys.Name("a")}.Add(tx)
		}
		_, written := tx.Changes()
		return written[0]
	}
	revoked := escrow.NewTombstone(keys.Name("a"), time.Unix(5, 0))
	for name, c := range map[string]struct {
		held, found *escrow.Record
		later       bool
	}{
		"put anew":                      {revoked, key(7, 7), true},
		"a restored revocation":         {key(1, 7), revoked, true},
		"a restored count":              {count(2, 7), count(9, 5), true},
		"a lost revocation, and edited": {revoked, key(1, 7), false},
		"a lost count, and used again":  {count(9, 5), count(2, 7), false},
	} {
		t.Run(name, func(t *testing.T) {
			held, found := c.held.Item(), c.found.Item()
			held.Version, found.Version = 5, 7
			following(t, held, func(t *testing.T, store *scriptedStore, read func() (bool, error)) {
				store.change(func() { store.items, store.version = []escrow.Item{found}, 7 })
				store.deliver <- escrow.Item{}
				if _, err := read(); (err == nil) != c.later {
					t.Errorf("got %v", err)
				}
			})
		})
	}
}

func TestUnreadableCommitIsNeverSkipped(t *testing.T) {
	following(t, scriptedItem(true, 1, 1), func(t *testing.T, store *scriptedStore, read func() (bool, error)) {
		damaged := escrow.Item{Name: "thing/a", Value: []byte{0xff}, Version: 2}
		store.change(func() { store.items, store.version = []escrow.Item{damaged}, 2 })
		store.deliver <- damaged
		if live, err := read(); !errors.Is(err, actors.ErrUnavailable) {
			t.Errorf("live %v, error %v", live, err)
		}
	})
}

type revocationTrail chan actors.Event

func (revocationTrail) Ready() error { return nil }

func (trail revocationTrail) Record(_ context.Context, events []actors.Event) error {
	for _, event := range events {
		if event.Revoked != "" {
			trail <- event
		}
	}
	return nil
}

func TestUnansweredRevocationIsAuditedIfItLands(t *testing.T) {
	for _, lands := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			store := &scriptedStore{Store: escrow.NewMemoryStore(), items: []escrow.Item{scriptedItem(true, 1, 1)},
				version: 1, deliver: make(chan escrow.Item)}
			trail := make(revocationTrail, 10)
			runtime, err := actors.Open(t.Context(), store, actors.Options{Auditor: trail})
			if err != nil {
				t.Fatal(err)
			}
			defer runtime.Close()
			err = runtime.Update(t.Context(), actors.Act{
				Caller: actors.Self(), Role: actors.Self().Role, Revokes: true,
			},
				func(change *actors.Change) error { change.Revoke("thing/a"); return nil })
			if !errors.Is(err, actors.ErrUnavailable) || len(trail) > 0 {
				t.Fatalf("got %v and %d lines", err, len(trail))
			}
			store.deliver <- scriptedItem(!lands, 2, 7)
			if synctest.Wait(); (len(trail) == 1) != lands {
				t.Fatalf("landed %v, and %d lines", lands, len(trail))
			}
			if lands {
				if line := <-trail; line.Revoked != "thing/a" || line.Outcome != actors.Done || line.Time.Unix() != 7 {
					t.Fatalf("got %+v", line)
				}
			}
		})
	}
}

func TestUnansweredRevocationIsAuditedThoughANewKeyFollowsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := &scriptedStore{Store: escrow.NewMemoryStore(), version: 1, deliver: make(chan escrow.Item)}
		store.items = []escrow.Item{scriptedItem(true, 1, 1)}
		trail := make(revocationTrail, 10)
		runtime, err := actors.Open(t.Context(), store, actors.Options{Auditor: trail})
		if err != nil {
			t.Fatal(err)
		}
		defer runtime.Close()
		act := actors.Act{Caller: actors.Self(), Role: actors.Self().Role, Revokes: true}
		_ = runtime.Update(t.Context(), act, func(change *actors.Change) error { change.Revoke("thing/a"); return nil })
		store.deliver <- scriptedItem(false, 2, 7)
		store.deliver <- scriptedItem(true, 3, 8)
		if line := <-trail; line.Action != "revoke.confirmed" || line.Time.Unix() != 7 || line.User != "keyturn" {
			t.Fatalf("got %+v", line)
		}
	})
}

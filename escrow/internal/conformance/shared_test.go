package conformance

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

// checkShared checks the contract of [escrow.SharedStore]. Open returns two
// handles on one empty store, as two nodes would have.
func checkShared(t *testing.T, open func(*testing.T) (a, b escrow.SharedStore)) {
	for name, check := range map[string]func(t *testing.T, a, b escrow.SharedStore){
		"the head is the last commit":      headIsLastCommit,
		"a watch has each commit whole":    watchHasEachCommit,
		"a watch takes up after a scan":    watchFollowsScan,
		"a watch ends when it is told to":  watchEnds,
		"a counter is exact across stores": counterIsExact,
		"a scan is of one moment":          scanIsOfOneMoment,
	} {
		t.Run(name, func(t *testing.T) {
			a, b := open(t)
			check(t, a, b)
		})
	}
}

var errEnough = errors.New("seen enough")

// watchUntil describes each commit after a version, up to the one that writes last.
func watchUntil(t *testing.T, store escrow.SharedStore, after int64, last string) (commits []string) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	err := store.Watch(ctx, after, func(version int64, writes []escrow.Item) error {
		values := map[string]string{}
		for _, write := range writes {
			if write.Version != version {
				t.Errorf("%q has version %d in commit %d", write.Name, write.Version, version)
			}
			values[write.Name] = string(write.Value)
		}
		commits = append(commits, fmt.Sprint(version, values))
		if _, ok := values[last]; ok {
			return errEnough
		}
		return nil
	})
	if !errors.Is(err, errEnough) {
		t.Errorf("the watch ended with %v after %v", err, commits)
	}
	return commits
}

func headIsLastCommit(t *testing.T, a, b escrow.SharedStore) {
	for i := range 5 {
		version := put(t, a, "a", strconv.Itoa(i))
		_, err := a.Commit(t.Context(), []escrow.Condition{{Name: "a"}}, []escrow.Item{{Name: "b"}})
		if !errors.Is(err, escrow.ErrStale) {
			t.Fatalf("got %v, want ErrStale", err)
		}
		if head, err := b.Head(t.Context()); err != nil || head != version {
			t.Fatalf("head %d (%v) after commit %d", head, err, version)
		}
		a, b = b, a
	}
}

func watchHasEachCommit(t *testing.T, a, b escrow.SharedStore) {
	after := put(t, a, "before", "unseen")
	var want, got []string
	var watching sync.WaitGroup
	defer watching.Wait()
	for i := range 20 {
		if i == 10 { // the watch gets ten commits from the past, and ten as they happen
			watching.Go(func() { got = watchUntil(t, b, after, "last") })
		}
		value := strconv.Itoa(i)
		writes := []escrow.Item{{Name: "x", Value: []byte(value)}, {Name: "y", Value: []byte(value)}}
		version, err := []escrow.Store{a, b}[i%2].Commit(t.Context(), nil, writes)
		must.Succeed(t, err)
		want = append(want, fmt.Sprint(version, map[string]string{"x": value, "y": value}))
	}
	want = append(want, fmt.Sprint(put(t, a, "last", ""), map[string]string{"last": ""}))
	if watching.Wait(); fmt.Sprint(got) != fmt.Sprint(want) {
		t.Fatalf("watched %v, want %v", got, want)
	}
}

func watchFollowsScan(t *testing.T, a, b escrow.SharedStore) {
	put(t, a, "scanned", "1")
	scanned, err := b.Scan(t.Context(), func(escrow.Item) error { return nil })
	must.Succeed(t, err)
	want := fmt.Sprint(put(t, a, "watched", "2"), map[string]string{"watched": "2"})
	if got := watchUntil(t, b, scanned, "watched"); len(got) != 1 || got[0] != want {
		t.Fatalf("watched %v, want only %v", got, want)
	}
}

func watchEnds(t *testing.T, a, b escrow.SharedStore) {
	after := put(t, a, "a", "1")
	put(t, a, "a", "2")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	err := b.Watch(ctx, after, func(int64, []escrow.Item) error { cancel(); return nil })
	if !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v, want context.Canceled", err)
	}
}

func counterIsExact(t *testing.T, a, b escrow.SharedStore) {
	const each = 10
	var counting sync.WaitGroup
	for _, store := range []escrow.Store{a, b, a, b} {
		counting.Go(func() {
			for done := 0; done < each; {
				item, err := store.Get(t.Context(), "n")
				if err == nil {
					_, err = store.Commit(t.Context(), []escrow.Condition{{Name: "n", Version: item.Version}},
						[]escrow.Item{{Name: "n", Value: append(item.Value, '|')}})
				}
				if err == nil {
					done++
				} else if !errors.Is(err, escrow.ErrStale) {
					t.Error(err)
					return
				}
			}
		})
	}
	counting.Wait()
	if item, err := a.Get(t.Context(), "n"); err != nil || len(item.Value) != 4*each {
		t.Fatalf("counted to %d (%v), want %d", len(item.Value), err, 4*each)
	}
}

func scanIsOfOneMoment(t *testing.T, a, b escrow.SharedStore) {
	const batches, each = 10, 120 // more than a page
	rewrite := func(value string) (version int64) {
		for batch := range batches {
			writes := make([]escrow.Item, each)
			for i := range writes {
				writes[i] = escrow.Item{Name: fmt.Sprint(batch, "/", i), Value: []byte(value)}
			}
			var err error
			if version, err = a.Commit(t.Context(), nil, writes); err != nil {
				t.Fatal(err)
			}
		}
		return version
	}
	old, seen := rewrite("old"), map[string]bool{}
	var rewritten int64
	scanned, err := b.Scan(t.Context(), func(item escrow.Item) error {
		if len(seen) == 0 {
			rewritten = rewrite("new")
		}
		if seen[item.Name] || string(item.Value) != "old" {
			return fmt.Errorf("%q is %q, seen before: %v", item.Name, item.Value, seen[item.Name])
		}
		seen[item.Name] = true
		return nil
	})
	if err != nil || len(seen) != batches*each || scanned < old || scanned > rewritten-batches {
		t.Fatalf("%d items at %d, between commits %d and %d: %v", len(seen), scanned, old, rewritten, err)
	}
}

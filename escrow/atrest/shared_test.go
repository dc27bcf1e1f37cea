package atrest_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
)

var (
	errCaughtUp = errors.New("no more commits")
	errKilled   = errors.New("killed")
)

// cluster is a shared store with small, enforced limits. Its Watch ends at the
// last commit.
type cluster struct {
	escrow.Store
	mu         sync.Mutex
	log        [][]escrow.Item
	failAfter  int // commits, unless 0
	beforeScan func()
}

func newCluster() *cluster { return &cluster{Store: escrow.NewMemoryStore()} }

func (*cluster) Limits() escrow.Limits { return escrow.Limits{Items: 128, Bytes: 64 << 10} }

func (c *cluster) Commit(ctx context.Context, conditions []escrow.Condition, writes []escrow.Item) (int64, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	size := 0
	for _, condition := range conditions {
		size += len(condition.Name)
	}
	for _, write := range writes {
		size += len(write.Name) + len(write.Value)
	}
	if size > c.Limits().Bytes || max(len(conditions), len(writes)) > c.Limits().Items {
		return 0, escrow.ErrTooLarge
	}
	if c.failAfter > 0 && len(c.log) >= c.failAfter {
		return 0, errKilled
	}
	version, err := c.Store.Commit(ctx, conditions, writes)
	if err == nil {
		var logged []escrow.Item
		for _, write := range writes {
			logged = append(logged, escrow.Item{Name: write.Name, Value: write.Value, Version: version})
		}
		c.log = append(c.log, logged)
	}
	return version, err
}

func (c *cluster) Scan(ctx context.Context, visit func(escrow.Item) error) (int64, error) {
	if before := c.beforeScan; before != nil {
		c.beforeScan = nil
		before()
	}
	return c.Store.Scan(ctx, visit)
}

func (c *cluster) Head(context.Context) (int64, error) { return int64(len(c.log)), nil }

func (c *cluster) Watch(_ context.Context, after int64, apply func(int64, []escrow.Item) error) error {
	for ; after < int64(len(c.log)); after++ {
		if err := apply(after+1, c.log[after]); err != nil {
			return err
		}
	}
	return errCaughtUp
}

func TestOnlyASharedStoreIsShared(t *testing.T) {
	_, alone := open(t, escrow.NewMemoryStore(), newRoot()).(escrow.SharedStore)
	_, shared := open(t, newCluster(), newRoot()).(escrow.SharedStore)
	if alone || !shared {
		t.Errorf("alone %v, shared %v", alone, shared)
	}
}

func TestRacingNodesAgreeOnOneKeyring(t *testing.T) {
	inner, root := newCluster(), newRoot()
	var nodes sync.WaitGroup
	for i := range 16 {
		nodes.Go(func() {
			node, err := atrest.Open(t.Context(), inner, root)
			if err == nil {
				_, err = node.Commit(t.Context(), nil, []escrow.Item{{Name: fmt.Sprint(i)}})
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	nodes.Wait()
	if got := contents(t, open(t, inner, root)); len(got) != 16 {
		t.Errorf("%d items", len(got))
	}
}

func TestWatchFollowsARotationAndSkipsNoVersion(t *testing.T) {
	inner, root := newCluster(), newRoot()
	rotator, watcher := open(t, inner, root), open(t, inner, root).(escrow.SharedStore)
	want := fill(t, rotator, 3)
	seen, got := int64(0), map[string]string{}
	err := watcher.Watch(t.Context(), 0, func(version int64, writes []escrow.Item) error {
		if seen++; version != seen {
			t.Fatalf("commit %d came in place of %d", version, seen)
		}
		for _, write := range writes {
			got[write.Name] = string(write.Value)
		}
		if version == 2 {
			rotate(t, rotator)
			want["late"] = put(t, rotator, "late", "value")
		}
		return nil
	})
	if head, _ := watcher.Head(t.Context()); !errors.Is(err, errCaughtUp) || seen != head || !maps.Equal(got, want) {
		t.Errorf("saw %v up to %d of %d: %v", got, seen, head, err)
	}
}

func TestNodeThatMissedARotation(t *testing.T) {
	for name, act := range map[string]func(*cluster, escrow.Store, func(), map[string]string){
		"writes": func(_ *cluster, node escrow.Store, rotate func(), want map[string]string) {
			rotate()
			want["late"] = put(t, node, "late", "value")
		},
		"reads": func(_ *cluster, node escrow.Store, rotate func(), want map[string]string) {
			rotate()
			if item, err := node.Get(t.Context(), "key/0"); err != nil || string(item.Value) != want["key/0"] {
				t.Errorf("read %q: %v", item.Value, err)
			}
		},
		"scans": func(inner *cluster, node escrow.Store, rotate func(), want map[string]string) {
			inner.beforeScan = rotate
			expect(t, node, want)
		},
	} {
		t.Log(name)
		inner, root := newCluster(), newRoot()
		rotator, node := open(t, inner, root), open(t, inner, root)
		want := fill(t, rotator, 50)
		act(inner, node, func() { rotate(t, rotator) }, want)
		expect(t, open(t, inner, root), want)
	}
}

func TestNodeWithoutTheNewRootKeyWritesNothingUntilItHasIt(t *testing.T) {
	inner, root := newCluster(), newRoot()
	behind, ahead := root, append(root[:1:1], escrow.NewKey())
	node := open(t, inner, &behind)
	want := fill(t, node, 3)
	rotate(t, open(t, inner, ahead))
	if _, err := node.Commit(t.Context(), nil, []escrow.Item{{Name: "late"}}); !errors.Is(err, atrest.ErrWrongRootKey) {
		t.Fatalf("got %v, want ErrWrongRootKey", err)
	}
	behind = ahead
	want["late"] = put(t, node, "late", "value")
	expect(t, open(t, inner, ahead[1:]), want)
}

func TestRotationKilledAfterAnyCommit(t *testing.T) {
	for commits, done := 1, false; !done; commits++ {
		inner, root := newCluster(), newRoot()
		want := fill(t, open(t, inner, root), 300)
		root = append(root, escrow.NewKey())
		inner.failAfter = len(inner.log) + commits
		err := open(t, inner, root).Rotate(t.Context())
		if done = err == nil; !done && !errors.Is(err, errKilled) || done && commits < 5 {
			t.Fatalf("after %d commits: %v", commits, err)
		}
		inner.failAfter = 0
		restarted := open(t, inner, root[1:])
		expect(t, restarted, want)
		rotate(t, restarted)
		expect(t, open(t, inner, root[1:]), want)
	}
}

func TestOvertakenRotationLosesNothing(t *testing.T) {
	inner, root := newCluster(), newRoot()
	first, second := open(t, inner, root), open(t, inner, root)
	want := fill(t, first, 10)
	inner.beforeScan = func() { rotate(t, second) }
	if err := first.Rotate(t.Context()); !strings.Contains(fmt.Sprint(err), "another node") {
		t.Errorf("got %v", err)
	}
	expect(t, open(t, inner, root), want)
}

func TestNodeDoesNotWriteIntoAReplacedStore(t *testing.T) {
	inner, root := newCluster(), newRoot()
	node := open(t, inner, root)
	inner.Store = escrow.NewMemoryStore()
	want := fill(t, open(t, inner, root), 1)
	_, err := node.Commit(t.Context(), nil, []escrow.Item{{Name: "a"}})
	if !strings.Contains(fmt.Sprint(err), "replaced") {
		t.Errorf("got %v", err)
	}
	expect(t, open(t, inner, root), want)
}

package conformance

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

// checkStore checks the contract of [escrow.Store] on empty stores made by open.
func checkStore(t *testing.T, open func(*testing.T) escrow.Store) {
	for name, check := range map[string]func(*testing.T, escrow.Store){
		"versions grow":             versionsGrow,
		"a stale commit is void":    staleCommitIsVoid,
		"one racing create wins":    oneRacingCreateWins,
		"a full commit scans back":  fullCommitScansBack,
		"any name and value is ok":  anyNameAndValue,
		"a scan stops at an error":  scanStopsAtError,
		"values belong to a caller": valuesBelongToCaller,
	} {
		t.Run(name, func(t *testing.T) { check(t, open(t)) })
	}
}

func put(t *testing.T, store escrow.Store, name, value string, conditions ...escrow.Condition) int64 {
	t.Helper()
	version, err := store.Commit(t.Context(), conditions, []escrow.Item{{Name: name, Value: []byte(value)}})
	must.Succeed(t, err)
	return version
}

func expect(t *testing.T, store escrow.Store, name, value string, version int64) {
	t.Helper()
	item, err := store.Get(t.Context(), name)
	if err != nil || item.Name != name || string(item.Value) != value || item.Version != version {
		t.Fatalf("%.20q is %.20q at %d (%v), want %.20q at %d", name, item.Value, item.Version, err, value, version)
	}
}

func versionsGrow(t *testing.T, store escrow.Store) {
	expect(t, store, "a", "", 0)
	first := put(t, store, "a", "1", escrow.Condition{Name: "a"})
	other := put(t, store, "b", "2")
	expect(t, store, "a", "1", first)
	second := put(t, store, "a", "3", escrow.Condition{Name: "a", Version: first})
	if first <= 0 || other <= first || second <= other {
		t.Fatalf("versions %d, %d, %d do not grow", first, other, second)
	}
	expect(t, store, "a", "3", second)
}

func staleCommitIsVoid(t *testing.T, store escrow.Store) {
	version := put(t, store, "guard", "1")
	for _, stale := range []escrow.Condition{
		{Name: "guard"}, {Name: "guard", Version: version + 1}, {Name: "absent", Version: version},
	} {
		writes := []escrow.Item{{Name: "a", Value: []byte("x")}, {Name: "guard", Value: []byte("x")}}
		_, err := store.Commit(t.Context(), []escrow.Condition{{Name: "a"}, stale}, writes)
		if !errors.Is(err, escrow.ErrStale) {
			t.Fatalf("%v: got %v, want ErrStale", stale, err)
		}
		expect(t, store, "a", "", 0)
		expect(t, store, "guard", "1", version)
	}
}

func oneRacingCreateWins(t *testing.T, store escrow.Store) {
	var wins atomic.Int32
	var racers sync.WaitGroup
	for range 16 {
		racers.Go(func() {
			_, err := store.Commit(t.Context(), []escrow.Condition{{Name: "a"}},
				[]escrow.Item{{Name: "a", Value: []byte("x")}})
			if err == nil {
				wins.Add(1)
			} else if !errors.Is(err, escrow.ErrStale) {
				t.Error(err)
			}
		})
	}
	racers.Wait()
	if wins.Load() != 1 {
		t.Fatalf("%d creates won", wins.Load())
	}
}

func fullCommitScansBack(t *testing.T, store escrow.Store) {
	limits := store.Limits()
	if limits.Items < 120 {
		t.Fatalf("only %d items a commit", limits.Items)
	}
	var conditions []escrow.Condition
	var writes []escrow.Item
	want := map[string][]byte{}
	for i := range limits.Items {
		name := fmt.Sprintf("key/%06d", i)
		want[name] = bytes.Repeat([]byte{byte(i)}, min(limits.Bytes, 4<<20)/limits.Items-2*len(name))
		conditions = append(conditions, escrow.Condition{Name: name})
		writes = append(writes, escrow.Item{Name: name, Value: want[name]})
	}
	committed, err := store.Commit(t.Context(), conditions, writes)
	must.Succeed(t, err)
	scanned, err := store.Scan(t.Context(), func(item escrow.Item) error {
		if value, ok := want[item.Name]; !ok || !bytes.Equal(item.Value, value) || item.Version != committed {
			return fmt.Errorf("unexpected item %q at %d", item.Name, item.Version)
		}
		delete(want, item.Name)
		return nil
	})
	if err != nil || scanned < committed || len(want) > 0 {
		t.Fatalf("scan at %d of commit %d missed %d items: %v", scanned, committed, len(want), err)
	}
}

func anyNameAndValue(t *testing.T, store escrow.Store) {
	for _, name := range []string{"key/é %2F/..", "a\x00\xffb", "key/" + strings.Repeat("x", escrow.MaxIDLength)} {
		for _, value := range []string{"", "\x00\xff"} {
			expect(t, store, name, value, put(t, store, name, value))
		}
	}
}

func scanStopsAtError(t *testing.T, store escrow.Store) {
	put(t, store, "a", "1")
	put(t, store, "b", "2")
	stop, visits := errors.New("stop"), 0
	_, err := store.Scan(t.Context(), func(escrow.Item) error { visits++; return stop })
	if !errors.Is(err, stop) || visits != 1 {
		t.Fatalf("%d visits, error %v", visits, err)
	}
}

func valuesBelongToCaller(t *testing.T, store escrow.Store) {
	version := put(t, store, "a", "1")
	item, err := store.Get(t.Context(), "a")
	must.Succeed(t, err)
	clear(item.Value)
	if _, err := store.Scan(t.Context(), func(item escrow.Item) error { clear(item.Value); return nil }); err != nil {
		t.Fatal(err)
	}
	expect(t, store, "a", "1", version)
}

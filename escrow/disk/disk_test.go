package disk

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

func open(t testing.TB, dir string) *Store {
	t.Helper()
	store, err := Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	return store
}

func commit(t testing.TB, store *Store, writes ...escrow.Item) int64 {
	t.Helper()
	version, err := store.Commit(t.Context(), nil, writes)
	if err != nil {
		t.Fatal(err)
	}
	return version
}

func put(t *testing.T, store *Store, name, value string) int64 {
	t.Helper()
	return commit(t, store, escrow.Item{Name: name, Value: []byte(value)})
}

// contents maps each name to "value@version".
func contents(t *testing.T, store *Store) map[string]string {
	t.Helper()
	all := map[string]string{}
	_, err := store.Scan(t.Context(), func(item escrow.Item) error {
		all[item.Name] = fmt.Sprintf("%s@%d", item.Value, item.Version)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return all
}

// expectLasting checks the store's contents now and after it is opened again.
func expectLasting(t *testing.T, store *Store, dir string, want map[string]string) *Store {
	t.Helper()
	now := contents(t, store)
	if err := store.Close(); err != nil {
		t.Fatal(err)
	}
	store = open(t, dir)
	if later := contents(t, store); !maps.Equal(now, want) || !maps.Equal(later, want) {
		t.Fatalf("holds %.200s, then %.200s, want %.200s", fmt.Sprint(now), fmt.Sprint(later), fmt.Sprint(want))
	}
	return store
}

func unchanged(item escrow.Item) ([]byte, error) { return item.Value, nil }

func failAtLastSync(tx *bolt.Tx) error { return errors.Join(tx.Commit(), syscall.EIO) }

func TestNamesStayApartWhenHashesCollide(t *testing.T) {
	dir := t.TempDir()
	store := open(t, dir)
	store.index.hash = func(string) uint64 { return 0 }
	versions, want := map[string]int64{}, map[string]string{}
	for i, name := range []string{"a", "b", "a\x00\xff", strings.Repeat("x", escrow.MaxIDLength), "b", "a"} {
		if item, err := store.Get(t.Context(), name); err != nil || item.Version != versions[name] {
			t.Fatalf("%.9q is at %d (%v), want %d", name, item.Version, err, versions[name])
		}
		write := func(over int64) (int64, error) {
			return store.Commit(t.Context(), []escrow.Condition{{Name: name, Version: over}},
				[]escrow.Item{{Name: name, Value: fmt.Append(nil, i)}})
		}
		for other, version := range versions {
			if other == name {
				version = 0
			}
			if _, err := write(version); !errors.Is(err, escrow.ErrStale) {
				t.Fatalf("%.9q over version %d: got %v, want ErrStale", name, version, err)
			}
		}
		versions[name] = must.Get(write(versions[name]))
		want[name] = fmt.Sprintf("%d@%d", i, versions[name])
	}
	expectLasting(t, store, dir, want)
}

func TestBehavesLikeAMap(t *testing.T) {
	dir, random := t.TempDir(), rand.New(rand.NewPCG(3, 4))
	store := open(t, dir)
	store.index.hash = func(name string) uint64 { return uint64(name[len(name)-1]) }
	want, versions := map[string]string{}, map[string]int64{}
	for round := range 60 {
		var conditions []escrow.Condition
		var writes []escrow.Item
		for _, n := range random.Perm(300)[:1+random.IntN(200)] {
			name := fmt.Sprint("key/", n)
			conditions = append(conditions, escrow.Condition{Name: name, Version: versions[name]})
			writes = append(writes, escrow.Item{
				Name: name, Value: bytes.Repeat([]byte{'a' + byte(round%26)}, random.IntN(400)),
			})
		}
		version, err := store.Commit(t.Context(), conditions, writes)
		if err != nil {
			t.Fatal(err)
		}
		for _, write := range writes {
			want[write.Name], versions[write.Name] = fmt.Sprintf("%s@%d", write.Value, version), version
		}
		switch round % 20 {
		case 7:
			err = store.Rewrite(t.Context(), unchanged)
		case 13:
			store.commit = failAtLastSync
			if _, err := store.Commit(t.Context(), nil, writes); err == nil {
				t.Fatal("the commit did not fail")
			}
			store.commit = (*bolt.Tx).Commit
		}
		if err := errors.Join(err, checkPages(store.path)); err != nil {
			t.Fatal(err)
		}
	}
	expectLasting(t, store, dir, want)
}

func TestVersionsBeyond32Bits(t *testing.T) {
	dir := t.TempDir()
	store := open(t, dir)
	if err := store.db.Update(summary{version: 1 << 47}.write); err != nil {
		t.Fatal(err)
	}
	put(t, store, "a", "old")
	put(t, store, "a", "new")
	expectLasting(t, store, dir, map[string]string{"a": fmt.Sprint("new@", int64(1<<47+2))})
}

func TestOneProcessAtATime(t *testing.T) {
	dir := t.TempDir()
	store := open(t, dir)
	put(t, store, "a", "1")
	for range 2 {
		if _, err := Open(dir); !errors.Is(err, ErrInUse) {
			t.Fatalf("got %v, want ErrInUse", err)
		}
		if err := store.Rewrite(t.Context(), unchanged); err != nil {
			t.Fatal(err)
		}
	}
	if version := put(t, expectLasting(t, store, dir, map[string]string{"a": "1@1"}), "b", "2"); version != 2 {
		t.Errorf("version %d after a restart", version)
	}
	if _, err := store.Get(t.Context(), "a"); !errors.Is(err, errClosed) {
		t.Errorf("a closed store gave %v", err)
	}
}

func TestTooLarge(t *testing.T) {
	store := open(t, t.TempDir())
	for _, writes := range [][]escrow.Item{
		make([]escrow.Item, store.Limits().Items+1), {{Name: strings.Repeat("x", bolt.MaxKeySize)}},
	} {
		if _, err := store.Commit(t.Context(), nil, writes); !errors.Is(err, escrow.ErrTooLarge) {
			t.Errorf("got %v, want ErrTooLarge", err)
		}
	}
}

func TestFullDiskFailsOnlyThatWrite(t *testing.T) {
	dir := t.TempDir()
	store := open(t, dir)
	put(t, store, "a", "1")
	store.db.MaxSize = 1 << 16
	store.syncFile = func(*os.File) error { return syscall.ENOSPC }
	if _, err := store.Commit(t.Context(), nil, []escrow.Item{{Name: "a", Value: make([]byte, 1<<17)}}); err == nil {
		t.Fatal("the write fitted")
	}
	if item, err := store.Get(t.Context(), "a"); err != nil || string(item.Value) != "1" {
		t.Fatalf("read %q: %v", item.Value, err)
	}
	put(t, store, "b", "2")
	expectLasting(t, store, dir, map[string]string{"a": "1@1", "b": "2@2"})
}

func TestFailedSyncIsUndone(t *testing.T) {
	dir := t.TempDir()
	store, want := open(t, dir), map[string]string{}
	for round := range 4 { // covers both of bbolt's headers; the last two rounds close the store first
		store.commit, store.syncFile = failAtLastSync, func(*os.File) error { return syscall.EIO }
		for _, name := range []string{"a", "b"} {
			_, err := store.Commit(t.Context(), nil, []escrow.Item{{Name: name, Value: []byte("lost")}})
			if !errors.Is(err, syscall.EIO) {
				t.Fatalf("Commit: %v", err)
			}
			if _, err := store.Get(t.Context(), name); !errors.Is(err, syscall.EIO) {
				t.Fatalf("Get: %v", err)
			}
		}
		store.commit, store.syncFile = (*bolt.Tx).Commit, (*os.File).Sync
		if round >= 2 {
			_ = store.Close()
			store = open(t, dir)
		}
		if got := contents(t, store); !maps.Equal(got, want) {
			t.Fatalf("holds %v, want %v", got, want)
		}
		want["a"] = fmt.Sprint("kept@", put(t, store, "a", "kept"))
		store = expectLasting(t, store, dir, want)
	}
}

func TestCloseUndoesAFailedSync(t *testing.T) {
	dir := t.TempDir()
	store := open(t, dir)
	put(t, store, "a", "1")
	store.commit, store.syncFile = failAtLastSync, (*os.File).Sync
	if _, err := store.Commit(t.Context(), nil, []escrow.Item{{Name: "a", Value: []byte("lost")}}); err == nil {
		t.Fatal("the commit did not fail")
	}
	_ = store.Close()
	expectLasting(t, open(t, dir), dir, map[string]string{"a": "1@1"})
}

func TestRewriteDropsOldValuesAndKeepsConcurrentOnes(t *testing.T) {
	dir := t.TempDir()
	store := open(t, dir)
	bulk := strings.Repeat("X", rewriteStep/2)
	want := map[string]string{}
	for _, name := range []string{"b", "c", "d", "e", "f"} {
		want[name] = fmt.Sprint(bulk, "@", put(t, store, name, bulk))
	}
	put(t, store, "revoked", "old secret")
	want["revoked"] = fmt.Sprint("GONE@", put(t, store, "revoked", "gone"))
	if file, _ := os.ReadFile(store.path); !bytes.Contains(file, []byte("old secret")) {
		t.Fatal("the old value is not in a free page, so this test shows nothing")
	}
	err := store.Rewrite(t.Context(), func(item escrow.Item) ([]byte, error) {
		if item.Name == "d" { // write to items that are already copied, and to ones that are not yet
			for _, name := range []string{"a", "b", "f", "z"} {
				want[name] = fmt.Sprint("LATE@", put(t, store, name, "late"))
			}
		}
		return bytes.ToUpper(item.Value), nil
	})
	if err != nil {
		t.Fatal(err)
	}
	if file, _ := os.ReadFile(store.path); bytes.Contains(bytes.ToLower(file), []byte("old secret")) {
		t.Error("the old value is still in the file")
	}
	if version := put(t, expectLasting(t, store, dir, want), "next", ""); version != 12 {
		t.Errorf("the next version is %d, want 12", version)
	}
}

// A commit removes the rows that it replaces before it checks its conditions. These rows fill many pages.
func TestStaleCommitsDuringARewriteRemoveNothing(t *testing.T) {
	dir := t.TempDir()
	store := open(t, dir)
	old := strings.Repeat("x", 500)
	var first, second []escrow.Item
	want := map[string]string{"read": "@1"}
	for i := range 400 {
		name := fmt.Sprintf("%03d", i)
		first = append(first, escrow.Item{Name: name, Value: []byte(old)})
		second = append(second, escrow.Item{Name: name, Value: []byte("new")})
		if want[name] = old + "@2"; i < 200 {
			want[name] = "new@3"
		}
	}
	put(t, store, "read", "")
	commit(t, store, first...)
	err := store.Rewrite(t.Context(), func(item escrow.Item) ([]byte, error) {
		if item.Name != "read" {
			return item.Value, nil
		}
		for _, stale := range []escrow.Condition{{Name: "read"}, {Name: "007"}, {Name: "007", Version: 3}} {
			_, err := store.Commit(t.Context(), []escrow.Condition{stale}, second)
			if !errors.Is(err, escrow.ErrStale) {
				t.Errorf("a commit on the condition %v gave %v", stale, err)
			}
		}
		met := []escrow.Condition{{Name: "read", Version: 1}, {Name: "007", Version: 2}, {Name: "200", Version: 2}}
		_, err := store.Commit(t.Context(), met, second[:200])
		return item.Value, err
	})
	if err != nil {
		t.Fatal(err)
	}
	expectLasting(t, store, dir, want)
}

func TestFailedRewriteChangesNothing(t *testing.T) {
	dir := t.TempDir()
	store := open(t, dir)
	put(t, store, "a", "1")
	err := store.Rewrite(t.Context(), func(escrow.Item) ([]byte, error) { return nil, syscall.ENOSPC })
	if !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("got %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := store.Rewrite(ctx, unchanged); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if entries, _ := os.ReadDir(dir); len(entries) != 2 {
		t.Errorf("the folder holds %v", entries)
	}
	expectLasting(t, store, dir, map[string]string{"a": "1@1"})
}

package atrest_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/escrow/disk"
)

func open(t testing.TB, inner escrow.Store, root atrest.RootKey) atrest.Store {
	t.Helper()
	store, err := atrest.Open(t.Context(), inner, root)
	if err != nil {
		t.Fatal(err)
	}
	return store
}

func openDisk(t testing.TB, dir string) *disk.Store {
	t.Helper()
	store, err := disk.Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	return store
}

func newRoot() atrest.RootKeys { return atrest.RootKeys{escrow.NewKey()} }

func put(t *testing.T, store escrow.Store, name, value string) string {
	t.Helper()
	if _, err := store.Commit(t.Context(), nil, []escrow.Item{{Name: name, Value: []byte(value)}}); err != nil {
		t.Fatal(err)
	}
	return value
}

func fill(t *testing.T, store escrow.Store, count int) map[string]string {
	t.Helper()
	want := map[string]string{}
	for i := range count {
		name := fmt.Sprint("key/", i)
		want[name] = put(t, store, name, fmt.Sprint("the secret of ", i))
	}
	return want
}

func contents(t *testing.T, store escrow.Store) map[string]string {
	t.Helper()
	all := map[string]string{}
	_, err := store.Scan(t.Context(), func(item escrow.Item) error { all[item.Name] = string(item.Value); return nil })
	if err != nil {
		t.Fatal(err)
	}
	return all
}

func expect(t *testing.T, store escrow.Store, want map[string]string) {
	t.Helper()
	if got := contents(t, store); !maps.Equal(got, want) {
		t.Fatalf("holds %.200s, want %.200s", fmt.Sprint(got), fmt.Sprint(want))
	}
}

func rotate(t *testing.T, store atrest.Store) {
	t.Helper()
	if err := store.Rotate(t.Context()); err != nil {
		t.Fatal(err)
	}
}

func TestWrongRootKeyIsRefused(t *testing.T) {
	inner := newCluster()
	open(t, inner, newRoot())
	_, err := atrest.Open(t.Context(), inner, newRoot())
	if !errors.Is(err, atrest.ErrWrongRootKey) || len(inner.log) != 1 {
		t.Errorf("%d commits, error %v", len(inner.log), err)
	}
}

func TestRecordsWithoutAKeyringGetNoNewOne(t *testing.T) {
	inner := escrow.NewMemoryStore()
	want := fill(t, inner, 1)
	if _, err := atrest.Open(t.Context(), inner, newRoot()); !errors.Is(err, atrest.ErrDamaged) {
		t.Errorf("got %v, want ErrDamaged", err)
	}
	expect(t, inner, want)
}

func TestAlteredOrMovedValueDoesNotOpen(t *testing.T) {
	inner, root := newCluster(), newRoot()
	store := open(t, inner, root)
	fill(t, store, 2)
	ring, first, second := inner.log[0][0], inner.log[1][0], inner.log[2][0]
	forgeries := func(value []byte) (all [][]byte) {
		for i := range value {
			flipped := bytes.Clone(value)
			flipped[i] ^= 1
			all = append(all, flipped, value[:i])
		}
		return append(all, second.Value)
	}
	for _, forged := range forgeries(first.Value) {
		put(t, inner, first.Name, string(forged))
		_, getErr := store.Get(t.Context(), "key/0")
		_, scanErr := store.Scan(t.Context(), func(escrow.Item) error { return nil })
		if !errors.Is(getErr, atrest.ErrDamaged) || !errors.Is(scanErr, atrest.ErrDamaged) {
			t.Fatalf("Get: %v; Scan: %v", getErr, scanErr)
		}
	}
	for _, forged := range forgeries(ring.Value) {
		put(t, inner, ring.Name, string(forged))
		if _, err := atrest.Open(t.Context(), inner, root); err == nil {
			t.Fatal("an altered keyring opened")
		}
	}
}

func TestRotationOnDiskLeavesNoOldCiphertext(t *testing.T) {
	dir, root := t.TempDir(), newRoot()
	inner := openDisk(t, dir)
	store := open(t, inner, &root)
	want := fill(t, store, 20)
	old := contents(t, inner)
	want["key/0"] = put(t, store, "key/0", "revoked")
	before, _ := store.Get(t.Context(), "key/1")
	fileBefore, _ := os.ReadFile(filepath.Join(dir, "keyturn.db"))
	root = append(root, escrow.NewKey())
	rotate(t, store)

	file, _ := os.ReadFile(filepath.Join(dir, "keyturn.db"))
	for _, sealed := range old {
		if sealed != "" && (!bytes.Contains(fileBefore, []byte(sealed)) || bytes.Contains(file, []byte(sealed))) {
			t.Error("old ciphertext was not there before, or is still there")
		}
	}
	for _, plain := range []string{"key/", "secret", string(root[0][:]), string(root[1][:])} {
		if bytes.Contains(fileBefore, []byte(plain)) || bytes.Contains(file, []byte(plain)) {
			t.Errorf("the file holds %q", plain)
		}
	}
	if after, err := store.Get(t.Context(), "key/1"); err != nil || after.Version != before.Version {
		t.Errorf("version %d became %d: %v", before.Version, after.Version, err)
	}
	want["late"] = put(t, store, "late", "value")
	if _, err := atrest.Open(t.Context(), inner, root[:1]); !errors.Is(err, atrest.ErrWrongRootKey) {
		t.Errorf("the retired root key gave %v", err)
	}
	expect(t, open(t, inner, root[1:]), want)
}

func TestRotationUnderWritesLosesNone(t *testing.T) {
	for _, inner := range []escrow.Store{openDisk(t, t.TempDir()), newCluster()} {
		root := newRoot()
		store := open(t, inner, root)
		var stop atomic.Bool
		var writers sync.WaitGroup
		last := make([]int, 4)
		for w := range last {
			writers.Go(func() {
				for n := 0; n < 20 || (n < 2000 && !stop.Load()); n++ {
					writes := []escrow.Item{
						{Name: fmt.Sprint(w, "/", n)}, {Name: fmt.Sprint(w), Value: fmt.Append(nil, n)},
					}
					if _, err := store.Commit(t.Context(), nil, writes); err != nil {
						t.Error(err)
					}
					last[w] = n
				}
			})
		}
		for range 8 {
			rotate(t, store)
		}
		stop.Store(true)
		writers.Wait()
		want := map[string]string{}
		for w, n := range last {
			for want[fmt.Sprint(w)] = fmt.Sprint(n); n >= 0; n-- {
				want[fmt.Sprint(w, "/", n)] = ""
			}
		}
		expect(t, open(t, inner, root), want)
	}
}

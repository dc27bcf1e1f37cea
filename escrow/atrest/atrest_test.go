package atrest_test

import (
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/escrow/disk"
	"github.com/keyturn/keyturn/internal/storetest"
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

func TestConformanceInMemory(t *testing.T) {
	storetest.Run(t, func(t *testing.T) escrow.Store { return open(t, escrow.NewMemoryStore(), newRoot()) })
}

func TestConformanceOnDisk(t *testing.T) {
	storetest.Run(t, func(t *testing.T) escrow.Store { return open(t, openDisk(t, t.TempDir()), newRoot()) })
}

package disk

import (
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/storetest"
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

func TestConformance(t *testing.T) {
	storetest.Run(t, func(t *testing.T) escrow.Store {
		dir := t.TempDir()
		t.Cleanup(func() { _ = open(t, dir).Close() }) // whatever was written passes the checks
		return open(t, dir)
	})
}

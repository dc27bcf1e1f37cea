// Package conformance holds every store to the contracts of [escrow.Store] and [escrow.SharedStore].
package conformance

import (
	"context"
	"crypto/rand"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/escrow/disk"
	"github.com/keyturn/keyturn/escrow/etcd"
	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

func TestMemory(t *testing.T) {
	checkStore(t, func(*testing.T) escrow.Store { return escrow.NewMemoryStore() })
}

func openDisk(t *testing.T) escrow.Store {
	dir := t.TempDir()
	store := must.Get(disk.Open(dir))
	t.Cleanup(func() {
		_ = store.Close()
		reopened, err := disk.Open(dir) // whatever was written passes the checks
		must.Succeed(t, err)
		_ = reopened.Close()
	})
	return store
}

func TestDisk(t *testing.T) { checkStore(t, openDisk) }

func encrypt(t *testing.T, inner escrow.Store) escrow.Store {
	return must.Get(atrest.Open(t.Context(), inner, atrest.RootKeys{escrow.NewKey()}))
}

func TestEncryptedOnDisk(t *testing.T) {
	checkStore(t, func(t *testing.T) escrow.Store { return encrypt(t, openDisk(t)) })
}

// tight is a shared store with small, enforced limits. The checks of a plain store call neither Head nor Watch.
type tight struct {
	escrow.Store
	watched
}

type watched interface {
	Head(context.Context) (int64, error)
	Watch(context.Context, int64, func(int64, []escrow.Item) error) error
}

var _ escrow.SharedStore = tight{}

func (tight) Limits() escrow.Limits { return escrow.Limits{Items: 128, Bytes: 64 << 10} }

func (s tight) Commit(ctx context.Context, conditions []escrow.Condition, writes []escrow.Item) (int64, error) {
	size := 0
	for _, condition := range conditions {
		size += len(condition.Name)
	}
	for _, write := range writes {
		size += len(write.Name) + len(write.Value)
	}
	if size > s.Limits().Bytes || max(len(conditions), len(writes)) > s.Limits().Items {
		return 0, escrow.ErrTooLarge
	}
	return s.Store.Commit(ctx, conditions, writes)
}

func TestEncryptedWithinTightLimits(t *testing.T) {
	checkStore(t, func(t *testing.T) escrow.Store { return encrypt(t, tight{Store: escrow.NewMemoryStore()}) })
}

func TestEtcd(t *testing.T) {
	for name, options := range map[string][]etcdtest.Option{"module": nil, "installed": {etcdtest.Installed}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			endpoints := []string{etcdtest.Start(t, options...).URL()}
			// The longest prefix leaves the least room in a request.
			fresh := func() string { return rand.Text() + strings.Repeat("p", 229) }
			open := func(t *testing.T, prefix string) escrow.SharedStore {
				store := must.Get(etcd.Open(etcd.Config{Endpoints: endpoints, Prefix: prefix}))
				t.Cleanup(func() { _ = store.Close() })
				return store
			}
			checkStore(t, func(t *testing.T) escrow.Store { return open(t, fresh()) })
			checkShared(t, func(t *testing.T) (a, b escrow.SharedStore) {
				prefix := fresh()
				return open(t, prefix), open(t, prefix)
			})
		})
	}
}

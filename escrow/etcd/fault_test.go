package etcd_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/etcd"
	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
)

func TestOpensWhileEtcdIsDown(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	server.RequireUser("node", "password", etcd.DefaultPrefix)
	server.Stop()
	store := open(t, etcd.Config{Username: "node", Password: "password"}, server.URL())
	if _, err := store.Head(t.Context()); err == nil || !strings.Contains(err.Error(), server.URL()) {
		t.Fatalf("got %v, want an error that names the endpoint", err)
	}
	server.Restart()
	put(t, store, "a", "1")
}

func TestLeavesASilentEndpoint(t *testing.T) {
	onEachEtcd(t, func(t *testing.T, server *etcdtest.Member) {
		links := []*etcdtest.Link{etcdtest.NewLink(t, server.Addr()), etcdtest.NewLink(t, server.Addr())}
		store, other := open(t, etcd.Config{}, links[0].URL(), links[1].URL()), open(t, etcd.Config{}, server.URL())
		w := watch(t, store, put(t, store, "a", "0"))
		w.reaches(t, put(t, other, "a", "1"))
		for _, link := range links { // one of them is in use
			link.Cut()
			version := put(t, other, "a", "2")
			if head, err := store.Head(t.Context()); err != nil || head != version {
				t.Fatalf("head %d (%v), want %d", head, err, version)
			}
			w.reaches(t, version)
			if _, err := write(t.Context(), store, "b", "3"); err != nil {
				t.Fatal(err)
			}
			link.Heal()
		}
	})
}

func TestLeavesAMemberWithoutQuorum(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.StartCluster(t)
	isolated := cluster.Leader()
	var links []*etcdtest.Link
	var urls, rest []string
	for _, m := range cluster.Members {
		link := etcdtest.NewLink(t, m.Addr())
		if urls = append(urls, link.URL()); m != isolated {
			link.Cut() // so that the store settles on the leader
			links, rest = append(links, link), append(rest, m.URL())
		}
	}
	store, other := open(t, etcd.Config{}, urls...), open(t, etcd.Config{}, rest...)
	w := watch(t, store, put(t, store, "a", "0"))
	w.reaches(t, put(t, other, "a", "1"))

	cluster.Isolate(isolated)
	version := put(t, other, "a", "2")
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	if head, err := store.Head(ctx); err == nil {
		t.Fatalf("a member without quorum gave head %d, while it is %d", head, version)
	}
	for _, link := range links {
		link.Heal()
	}
	w.reaches(t, version)
	put(t, store, "a", "3")
}

func TestWatchFailsPastACompaction(t *testing.T) {
	onEachEtcd(t, func(t *testing.T, server *etcdtest.Member) {
		store := open(t, etcd.Config{}, server.URL())
		missed := put(t, store, "a", "1")
		put(t, store, "a", "2")
		if _, err := server.Client().Put(t.Context(), "/another/program", ""); err != nil {
			t.Fatal(err)
		}
		server.Compact()
		watch(t, store, missed).failsWith(t, rpctypes.ErrCompacted)

		scanned, err := store.Scan(t.Context(), func(escrow.Item) error { return nil })
		if err != nil {
			t.Fatal(err)
		}
		watch(t, store, scanned).reaches(t, put(t, store, "a", "3"))
	})
}

// calls are the ways in which a store can find out that etcd has gone back.
var calls = map[string]func(context.Context, *etcd.Store) error{
	"Head":   func(ctx context.Context, s *etcd.Store) error { _, err := s.Head(ctx); return err },
	"Get":    func(ctx context.Context, s *etcd.Store) error { _, err := s.Get(ctx, "a"); return err },
	"Commit": func(ctx context.Context, s *etcd.Store) error { _, err := write(ctx, s, "a", "x"); return err },
	"Scan": func(ctx context.Context, s *etcd.Store) error {
		_, err := s.Scan(ctx, func(escrow.Item) error { return nil })
		return err
	},
}

// upToDateStores returns a store for each call, which has seen etcd as it is now.
func upToDateStores(t *testing.T, server *etcdtest.Member) map[string]*etcd.Store {
	stores := map[string]*etcd.Store{}
	for name := range calls {
		stores[name] = open(t, etcd.Config{}, server.URL())
		eventually(t, func() error { return calls["Head"](t.Context(), stores[name]) })
	}
	return stores
}

func expectRolledBack(t *testing.T, stores map[string]*etcd.Store) {
	t.Helper()
	for name, store := range stores {
		eventually(t, func() error {
			err := calls[name](t.Context(), store)
			if err == nil {
				t.Fatalf("%s succeeded", name)
			}
			if !errors.Is(err, etcd.ErrRolledBack) {
				return fmt.Errorf("%s: %w", name, err)
			}
			return nil
		})
	}
}

func TestRestoredEtcdFailsClosed(t *testing.T) {
	onEachEtcd(t, func(t *testing.T, server *etcdtest.Member) {
		link := etcdtest.NewLink(t, server.Addr())
		away := open(t, etcd.Config{}, link.URL())
		w := watch(t, away, put(t, away, "a", "live"))
		restore := server.Snapshot()
		w.reaches(t, put(t, away, "a", "revoked"))
		stores := upToDateStores(t, server)

		link.Cut()
		restore()
		expectRolledBack(t, stores)

		// A new node, which cannot detect the rollback, takes the revision past where it was.
		newcomer := open(t, etcd.Config{}, server.URL())
		for range 3 {
			put(t, newcomer, "b", "1")
		}
		expectRolledBack(t, stores)
		link.Heal()
		w.failsWith(t, etcd.ErrRolledBack)
	})
}

func TestWipedPrefixFailsClosed(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	client, store := server.Client(), open(t, etcd.Config{}, server.URL())
	w := watch(t, store, put(t, store, "a", "1"))
	stores, late := upToDateStores(t, server), upToDateStores(t, server)
	if _, err := client.Delete(t.Context(), etcd.DefaultPrefix, clientv3.WithPrefix()); err != nil {
		t.Fatal(err)
	}
	expectRolledBack(t, stores)
	w.failsWith(t, etcd.ErrRolledBack)
	if left, err := client.Get(t.Context(), etcd.DefaultPrefix, clientv3.WithPrefix()); err != nil || left.Count != 0 {
		t.Fatalf("something was written to the wiped prefix (%v)", err)
	}
	put(t, open(t, etcd.Config{}, server.URL()), "a", "a new store")
	expectRolledBack(t, late)
}

func TestOneDeletedKeyFailsClosed(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	client, store := server.Client(), open(t, etcd.Config{}, server.URL())
	put(t, store, "b", "1")
	w := watch(t, store, put(t, store, "a", "tombstone"))
	if _, err := client.Delete(t.Context(), "/keyturn/@item/a"); err != nil {
		t.Fatal(err)
	}
	w.failsWith(t, etcd.ErrRolledBack)
	expectRolledBack(t, map[string]*etcd.Store{"Head": store})

	if _, err := client.Delete(t.Context(), "/keyturn/@head"); err != nil {
		t.Fatal(err)
	}
	expectRolledBack(t, map[string]*etcd.Store{"Scan": open(t, etcd.Config{}, server.URL())})
}

func TestStaysWithOneCluster(t *testing.T) {
	t.Parallel()
	ours, theirs := etcdtest.Start(t), etcdtest.Start(t)
	theirs.Cut()
	store := open(t, etcd.Config{}, ours.URL(), theirs.URL())
	w := watch(t, store, put(t, store, "a", "0"))
	w.reaches(t, put(t, store, "a", "1"))
	theirs.Heal()
	ours.Stop()
	eventually(t, func() error {
		_, err := store.Head(t.Context())
		if err == nil {
			t.Fatal("another cluster's answer was taken")
		}
		if !strings.Contains(err.Error(), "this node started on cluster") {
			return err
		}
		return nil
	})
	time.Sleep(300 * time.Millisecond) // the watch tries the other cluster too, which lacks its revision
	ours.Restart()
	w.reaches(t, put(t, store, "a", "2"))
}

func TestCloseEndsAWatch(t *testing.T) {
	t.Parallel()
	store := open(t, etcd.Config{}, etcdtest.Start(t).URL())
	w := watch(t, store, 0)
	w.reaches(t, put(t, store, "a", "1"))
	if err := store.Close(); err != nil {
		t.Fatal(err)
	}
	w.failsWith(t, context.Canceled)
}

package etcd_test

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/escrow/etcd"
	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

// Half of so small a quota is the reserve.
const smallQuota = 16 << 20

var withSmallQuota = etcdtest.Setting("quota-backend-bytes", smallQuota)

// follow loads and watches a store, as a node does.
func follow(t *testing.T, store *etcd.Store) {
	t.Helper()
	eventually(t, func() error {
		version, err := store.Scan(t.Context(), func(escrow.Item) error { return nil })
		if err == nil {
			go func() { _ = store.Watch(t.Context(), version, func(int64, []escrow.Item) error { return nil }) }()
		}
		return err
	})
}

// newItems returns one commit of items that have the given size.
func newItems(size int) []escrow.Item {
	writes := make([]escrow.Item, 100)
	for i := range writes {
		writes[i] = escrow.Item{Name: rand.Text(), Value: make([]byte, size)}
	}
	return writes
}

// fill commits as fast as it can while there is room.
func fill(t *testing.T, store *etcd.Store, commit func() []escrow.Item) {
	for store.Room() == nil && t.Context().Err() == nil {
		if _, err := store.Commit(t.Context(), nil, commit()); errors.Is(err, etcd.ErrFull) {
			t.Error(err)
			return
		}
	}
}

// fillUp fills until etcd's own count leaves no room, and not only the estimate.
func fillUp(t *testing.T, server *etcdtest.Member, commit func() []escrow.Item, stores ...*etcd.Store) {
	t.Helper()
	client := server.Client()
	eventually(t, func() error {
		var writers sync.WaitGroup
		for _, store := range stores {
			writers.Go(func() { fill(t, store, commit) })
		}
		writers.Wait()
		status, err := client.Status(t.Context(), server.URL())
		if err == nil && status.DbSizeInUse < smallQuota/2 {
			return fmt.Errorf("only %d bytes are in use", status.DbSizeInUse)
		}
		return err
	})
	for range 5 { // the count wavers by a few pages
		must.Get(stores[0].Commit(t.Context(), nil, commit()))
	}
}

func TestFastWritersLeaveTheReserve(t *testing.T) {
	onEachEtcd(t, func(t *testing.T, server *etcdtest.Member) {
		var log logBuffer
		var nodes []*etcd.Store
		for i := range 3 {
			nodes = append(nodes, open(t, etcd.Config{Logger: log.logger()}, server.URL()))
			follow(t, nodes[i])
		}
		fillUp(t, server, func() []escrow.Item { return newItems(2100) }, nodes...) // the worst fit for etcd's pages
		eventually(t, log.says("only revocations are written"))
		late := open(t, etcd.Config{}, server.URL())
		if follow(t, late); late.Room() == nil {
			t.Errorf("a node that has just loaded the store says %v", late.Room())
		}
		for range 5 {
			put(t, late, rand.Text(), strings.Repeat("x", 200<<10))
		}
	}, withSmallQuota)
}

func TestCompactionBringsTheRoomBack(t *testing.T) {
	onEachEtcd(t, func(t *testing.T, server *etcdtest.Member) {
		var log logBuffer
		store := open(t, etcd.Config{Logger: log.logger()}, server.URL())
		follow(t, store)
		overwrite := []escrow.Item{{Name: "a", Value: make([]byte, 50<<10)}}
		fillUp(t, server, func() []escrow.Item { return overwrite }, store)
		eventually(t, log.says("only revocations are written"))
		// Unlike server.Compact, a node's compaction is not followed by a write to etcd's file.
		must.Get(server.Client().Compact(t.Context(), must.Get(store.Head(t.Context()))))
		eventually(t, func() error {
			if room, _ := store.RoomBytes(); room < smallQuota/8 {
				return fmt.Errorf("the room is %d bytes", room)
			}
			return nil
		})
		eventually(t, log.says("room for writes again"))
	}, withSmallQuota)
}

// without returns an endpoint for server that refuses the given paths, as etcd refuses a user.
func without(t *testing.T, server *etcdtest.Member, paths ...string) string {
	var both, onlyHTTP2 http.Protocols
	both.SetHTTP1(true)
	both.SetUnencryptedHTTP2(true)
	onlyHTTP2.SetUnencryptedHTTP2(true)
	target := must.Get(url.Parse(server.URL()))
	web, rpc := httputil.NewSingleHostReverseProxy(target), httputil.NewSingleHostReverseProxy(target)
	rpc.Transport = &http.Transport{Protocols: &onlyHTTP2}
	front := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case slices.Contains(paths, r.URL.Path):
			w.Header().Set("Content-Type", "application/grpc")
			w.Header().Set("Grpc-Status", "7")
			w.Header().Set("Grpc-Message", "etcdserver: permission denied")
		case r.ProtoMajor == 2:
			rpc.ServeHTTP(w, r)
		default:
			web.ServeHTTP(w, r)
		}
	}))
	front.Config.Protocols = &both
	front.Start()
	t.Cleanup(front.Close)
	return front.URL
}

func TestWhereTheQuotaComesFrom(t *testing.T) {
	const status, metrics, setting = "/etcdserverpb.Maintenance/Status", "/metrics", 2 * smallQuota
	onEachEtcd(t, func(t *testing.T, server *etcdtest.Member) {
		want := func(quota int64, refused ...string) {
			t.Helper()
			store := open(t, etcd.Config{Quota: setting}, without(t, server, refused...))
			eventually(t, func() error {
				_, _ = store.Head(t.Context())
				if room, _ := store.RoomBytes(); room > quota/2 || room < quota/2-1<<20 {
					return fmt.Errorf("without %q the room is %d under a quota of %d", refused, room, quota)
				}
				return nil
			})
		}
		want(smallQuota)
		want(smallQuota, status) // etcd 3.6 gives its status only to root
		if must.Get(server.Client().Status(t.Context(), server.URL())).DbSizeQuota == 0 {
			want(setting, metrics)
		} else {
			want(smallQuota, metrics)
		}

		var log logBuffer
		blind := open(t, etcd.Config{Logger: log.logger()}, without(t, server, status, metrics))
		eventually(t, log.says("no room can be kept"))
		must.Succeed(t, blind.Room())
	}, withSmallQuota)
}

func TestARotationWaitsForCompaction(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t, withSmallQuota)
	inner := open(t, etcd.Config{}, server.URL())
	follow(t, inner)
	store := must.Get(atrest.Open(t.Context(), inner, atrest.RootKeys{escrow.NewKey()}))
	for range 45 { // twice this does not fit beside the reserve
		must.Get(store.Commit(t.Context(), nil, newItems(1000)))
	}
	eventually(t, store.(escrow.BoundedStore).Room)
	rotated := make(chan error, 1)
	go func() { rotated <- store.Rotate(t.Context()) }()

	client := server.Client()
	inUse := func() int64 { return must.Get(client.Status(t.Context(), server.URL())).DbSizeInUse }
	eventually(t, func() error {
		if inUse() < smallQuota/2 {
			return errors.New("the rotation has not used up the room")
		}
		return nil
	})
	eventually(t, func() error {
		select {
		case err := <-rotated:
			must.Succeed(t, err)
			return nil
		case <-time.After(time.Second):
			server.Compact()
			return errors.New("the rotation has not finished")
		}
	})
	if used := inUse(); used > smallQuota*5/8 {
		t.Errorf("the rotation took etcd to %d bytes", used)
	}
}

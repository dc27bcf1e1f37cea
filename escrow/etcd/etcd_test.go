package etcd_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/etcd"
	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
)

const waitLimit = time.Minute

// onEachEtcd runs check on the etcd from the Go module, and on an installed one.
func onEachEtcd(t *testing.T, check func(*testing.T, *etcdtest.Member), options ...etcdtest.Option) {
	t.Parallel()
	t.Run("module", func(t *testing.T) {
		t.Parallel()
		check(t, etcdtest.Start(t, options...))
	})
	t.Run("installed", func(t *testing.T) {
		t.Parallel()
		check(t, etcdtest.Start(t, append([]etcdtest.Option{etcdtest.Installed}, options...)...))
	})
}

func open(t testing.TB, config etcd.Config, endpoints ...string) *etcd.Store {
	t.Helper()
	config.Endpoints = endpoints
	store, err := etcd.Open(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	return store
}

func eventually(t *testing.T, try func() error) {
	t.Helper()
	deadline := time.Now().Add(waitLimit)
	for err := try(); err != nil; err = try() {
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

func write(ctx context.Context, store escrow.Store, name, value string) (int64, error) {
	return store.Commit(ctx, nil, []escrow.Item{{Name: name, Value: []byte(value)}})
}

// put writes once etcd can be reached.
func put(t *testing.T, store escrow.Store, name, value string) (version int64) {
	t.Helper()
	eventually(t, func() (err error) {
		ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
		defer cancel()
		version, err = write(ctx, store, name, value)
		return err
	})
	return version
}

// A watcher runs a Watch in the background.
type watcher struct {
	versions chan int64
	ended    chan error
}

func watch(t *testing.T, store escrow.SharedStore, after int64) watcher {
	w := watcher{versions: make(chan int64, 1000), ended: make(chan error, 1)}
	go func() {
		w.ended <- store.Watch(t.Context(), after, func(version int64, _ []escrow.Item) error {
			w.versions <- version
			return nil
		})
	}()
	return w
}

func (w watcher) reaches(t *testing.T, version int64) {
	t.Helper()
	for seen := int64(0); seen != version; {
		select {
		case seen = <-w.versions:
		case err := <-w.ended:
			t.Fatalf("the watch ended before %d: %v", version, err)
		case <-time.After(waitLimit):
			t.Fatalf("the watch did not reach %d", version)
		}
	}
}

func (w watcher) failsWith(t *testing.T, want error) {
	t.Helper()
	select {
	case version := <-w.versions:
		t.Fatalf("the watch went on to %d", version)
	case err := <-w.ended:
		if !errors.Is(err, want) {
			t.Fatalf("the watch ended with %v, want %v", err, want)
		}
	case <-time.After(waitLimit):
		t.Fatal("the watch did not end")
	}
}

// A logBuffer gathers a store's log.
type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logBuffer) logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

func (l *logBuffer) says(text string) func() error {
	return func() error {
		l.mu.Lock()
		defer l.mu.Unlock()
		if !strings.Contains(l.text.String(), text) {
			return fmt.Errorf("%q is not in the log:\n%s", text, &l.text)
		}
		return nil
	}
}

func TestLimitsAreExact(t *testing.T) {
	onEachEtcd(t, func(t *testing.T, server *etcdtest.Member) {
		store := open(t, etcd.Config{Prefix: strings.Repeat("p", 255)}, server.URL())
		put(t, store, "first", "") // from here on, commits carry conditions on the head
		limits := store.Limits()
		commit := func(items, extra int) error {
			var conditions []escrow.Condition
			var writes []escrow.Item
			for i := range items {
				name := fmt.Sprintf("%04d", i)
				conditions = append(conditions, escrow.Condition{Name: name})
				writes = append(writes, escrow.Item{Name: name})
			}
			writes[0].Value = make([]byte, limits.Bytes-8*items+extra)
			_, err := store.Commit(t.Context(), conditions, writes)
			return err
		}
		for _, err := range []error{commit(limits.Items+1, 0), commit(limits.Items, 1)} {
			if !errors.Is(err, escrow.ErrTooLarge) {
				t.Errorf("got %v, want ErrTooLarge", err)
			}
		}
		if err := commit(limits.Items, 0); err != nil {
			t.Error(err)
		}
	})
}

func TestPrefixesAreSeparate(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	prefixes := []string{"", "/keyturn/item", "/keyturn/head", "/keyturn2", "/"}
	for _, prefix := range prefixes {
		put(t, open(t, etcd.Config{Prefix: prefix}, server.URL()), "name", prefix)
	}
	for _, prefix := range prefixes {
		var values []string
		_, err := open(t, etcd.Config{Prefix: prefix}, server.URL()).Scan(t.Context(), func(item escrow.Item) error {
			values = append(values, string(item.Value))
			return nil
		})
		if err != nil || len(values) != 1 || values[0] != prefix {
			t.Errorf("prefix %q holds %q (%v)", prefix, values, err)
		}
	}
}

func TestLayout(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	client := server.Client()
	commit := func(head string) {
		_, err := client.Txn(t.Context()).
			Then(clientv3.OpPut("/keyturn/@item/a", "1"), clientv3.OpPut("/keyturn/@head", head)).Commit()
		if err != nil {
			t.Fatal(err)
		}
	}
	store := open(t, etcd.Config{}, server.URL())
	commit("keyturn1 ID")
	if item, err := store.Get(t.Context(), "a"); err != nil || string(item.Value) != "1" {
		t.Fatalf("the first layout reads as %q: %v", item.Value, err)
	}
	commit("keyturn2 ID")
	if _, err := store.Get(t.Context(), "a"); err == nil || !strings.Contains(err.Error(), "newer keyturn") {
		t.Fatalf("a later layout gives %v", err)
	}
}

func TestHistoryIsCompacted(t *testing.T) {
	onEachEtcd(t, func(t *testing.T, server *etcdtest.Member) {
		store, client := open(t, etcd.Config{History: time.Second}, server.URL()), server.Client()
		old := put(t, store, "a", "secret")
		latest := put(t, store, "a", "tombstone")
		eventually(t, func() error {
			_, err := client.Get(t.Context(), "/keyturn/@item/a", clientv3.WithRev(old))
			if !errors.Is(err, rpctypes.ErrCompacted) {
				return fmt.Errorf("the old revision is not compacted: %w", err)
			}
			return nil
		})
		w := watch(t, store, latest)
		w.reaches(t, put(t, store, "b", "1"))
	})
}

func TestFullQuota(t *testing.T) {
	onEachEtcd(t, func(t *testing.T, server *etcdtest.Member) {
		var log logBuffer
		store := open(t, etcd.Config{History: time.Second, Logger: log.logger()}, server.URL())
		put(t, store, "kept", "1")
		var err error
		for i := 0; err == nil && i < 10_000; i++ {
			_, err = write(t.Context(), store, fmt.Sprint(i), strings.Repeat("x", 16<<10))
		}
		if !errors.Is(err, etcd.ErrFull) || !strings.Contains(err.Error(), "alarm disarm") {
			t.Fatalf("got %v, want ErrFull and its remedy", err)
		}
		if item, err := store.Get(t.Context(), "kept"); err != nil || string(item.Value) != "1" {
			t.Fatalf("a full etcd reads as %q: %v", item.Value, err)
		}
		if strings.HasSuffix(t.Name(), "module") {
			eventually(t, log.says("near its quota"))
		}
	}, etcdtest.Setting("quota-backend-bytes", 1<<20))
}

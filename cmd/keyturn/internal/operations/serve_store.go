package operations

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/escrow/disk"
	"github.com/keyturn/keyturn/escrow/etcd"
	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/lazystore"
	"github.com/keyturn/keyturn/internal/storage/rootkey"
	"github.com/keyturn/keyturn/internal/upkeep"
	"github.com/keyturn/keyturn/release"
)

const (
	// A node waits this long for etcd's answer before it starts without it.
	storeAnswerTimeout = 2 * time.Second
	storeOpenTimeout   = time.Minute
)

func storePart(flags *pflag.FlagSet) startFunc {
	var root rootKeyFlags
	var cluster etcdFlags
	root.add(flags)
	cluster.add(flags)
	return func(ctx context.Context, s *service) (err error) {
		var store atrest.Store
		var source rootkey.Source
		s.mount(func() release.RouteSet { return upkeep.New(s.runtime, store, source) })
		if s.data == "" {
			if cluster.given() {
				return cli.UsageErrorf("--memory keeps nothing and --etcd keeps everything: give one")
			}
			s.store = escrow.NewMemoryStore()
			return nil
		}
		if source, err = root.source(s.data); err != nil {
			return err
		}
		if cluster.given() {
			store, err = joinCluster(ctx, &cluster, source, s.logger)
		} else if err = checkStoreIsThere(s.data); err == nil {
			store, err = openDiskStore(ctx, s.data, source, s.logger)
		}
		if err != nil {
			return err
		}
		s.logger.Info("the store is encrypted", "data", s.data, "root_key", source.String())
		s.store = store
		s.onStop(store.Close)
		return nil
	}
}

// checkStoreIsThere refuses to start afresh in a folder that a server has used.
// An empty store would lift every block, and hand out the ids of shipped copies.
func checkStoreIsThere(data string) error {
	if disk.Exists(data) {
		return nil
	}
	for _, err := range audit.Read(data) {
		if err == nil {
			return cli.WithHint(fmt.Errorf("%s holds a server's audit log, but its store, keyturn.db, is missing", data),
				"put it back, run keyturn restore, give --etcd if the store is there, or start afresh with another --data")
		}
	}
	return nil
}

func openDiskStore(ctx context.Context, data string, root rootkey.Source, logger *slog.Logger) (atrest.Store, error) {
	file, err := disk.Open(data)
	if errors.Is(err, disk.ErrInUse) {
		return nil, cli.WithHint(err, "stop the keyturn that uses it, or give another --data")
	} else if err != nil {
		return nil, withDamageHint(err)
	}
	store, err := encryptStore(ctx, file, root, logger)
	if err != nil {
		_ = file.Close()
		return nil, withDamageHint(fmt.Errorf("cannot open the store in %s: %w", data, err))
	}
	return store, nil
}

func withDamageHint(err error) error {
	if errors.Is(err, disk.ErrDamaged) || errors.Is(err, atrest.ErrDamaged) {
		return cli.WithHint(err, "nothing was changed; move keyturn.db aside, then run keyturn restore with your latest backup")
	}
	return err
}

// joinCluster fails for what waiting cannot mend, such as a wrong root key, but
// not because etcd is down.
func joinCluster(ctx context.Context, cluster *etcdFlags, root rootkey.Source, logger *slog.Logger) (atrest.Store, error) {
	shared, err := cluster.open(ctx, logger)
	if err != nil {
		return nil, err
	}
	store := lazystore.New(shared, func(ctx context.Context) (atrest.Store, error) { return encryptStore(ctx, shared, root, logger) })
	within := func(limit time.Duration, call func(context.Context) error) error {
		ctx, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		return call(ctx)
	}
	ping := func(ctx context.Context) error { _, err := shared.Head(ctx); return err }
	for failures := 0; ; failures++ {
		if err := within(storeAnswerTimeout, ping); errors.Is(err, etcd.ErrDenied) {
			_ = shared.Close()
			return nil, err
		} else if err != nil {
			logger.Warn("etcd does not answer; this node is not ready until it does", "error", err)
			return store, nil
		}
		if failures == 2 { // a failure that repeats while etcd answers is not an outage
			_ = shared.Close()
			return nil, fmt.Errorf("cannot open the store in etcd: %w", err)
		}
		if err = within(storeOpenTimeout, store.Open); err == nil {
			return store, nil
		}
	}
}

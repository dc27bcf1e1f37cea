package storage

import (
	"context"
	"sync/atomic"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/escrow/etcd"
)

// An encrypted store is what [atrest.Open] makes of a shared one.
type encrypted interface {
	atrest.Store
	escrow.SharedStore
}

// A lazyStore lets a node start while etcd is unreachable, although encryption cannot begin until
// the keyring has been read from there. Each call first opens the store, unless an earlier one has.
type lazyStore struct {
	inner   *etcd.Store
	options Options
	opening chan struct{} // a lock that can be waited for under a deadline
	opened  atomic.Pointer[encrypted]
}

func with[T any](ctx context.Context, s *lazyStore, call func(encrypted) (T, error)) (none T, err error) {
	if err := s.open(ctx); err != nil {
		return none, err
	}
	return call(*s.opened.Load())
}

func (s *lazyStore) open(ctx context.Context) error {
	if s.opened.Load() != nil {
		return nil
	}
	select {
	case s.opening <- struct{}{}:
		defer func() { <-s.opening }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if s.opened.Load() != nil {
		return nil
	}
	store, err := s.options.encrypt(ctx, s.inner)
	if err == nil {
		s.opened.Store(new(store.(encrypted)))
	}
	return err
}

func (s *lazyStore) Get(ctx context.Context, name string) (escrow.Item, error) {
	return with(ctx, s, func(e encrypted) (escrow.Item, error) { return e.Get(ctx, name) })
}

func (s *lazyStore) Scan(ctx context.Context, visit func(escrow.Item) error) (int64, error) {
	return with(ctx, s, func(e encrypted) (int64, error) { return e.Scan(ctx, visit) })
}

func (s *lazyStore) Commit(ctx context.Context, conditions []escrow.Condition, writes []escrow.Item) (int64, error) {
	return with(ctx, s, func(e encrypted) (int64, error) { return e.Commit(ctx, conditions, writes) })
}

func (s *lazyStore) Head(ctx context.Context) (int64, error) {
	return with(ctx, s, func(e encrypted) (int64, error) { return e.Head(ctx) })
}

func (s *lazyStore) Watch(ctx context.Context, after int64, apply func(int64, []escrow.Item) error) error {
	_, err := with(ctx, s, func(e encrypted) (any, error) { return nil, e.Watch(ctx, after, apply) })
	return err
}

func (s *lazyStore) Rotate(ctx context.Context) error {
	_, err := with(ctx, s, func(e encrypted) (any, error) { return nil, e.Rotate(ctx) })
	return err
}

// Limits are a little tighter once the store is open.
func (s *lazyStore) Limits() escrow.Limits {
	if opened := s.opened.Load(); opened != nil {
		return (*opened).Limits()
	}
	return s.inner.Limits()
}

func (s *lazyStore) Room() error { return s.inner.Room() }

func (s *lazyStore) Close() error { return s.inner.Close() }

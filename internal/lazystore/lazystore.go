// Package lazystore lets a node start while its shared store is unreachable,
// although encryption cannot begin until the keyring has been read from it.
package lazystore

import (
	"context"
	"sync/atomic"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
)

// An encrypted store is what [atrest.Open] makes of a shared one.
type encrypted interface {
	atrest.Store
	escrow.SharedStore
}

// A Store is an [atrest.Store] and an [escrow.SharedStore]. Each call fails until
// one has succeeded in opening it.
type Store struct {
	inner   escrow.SharedStore
	open    func(context.Context) (atrest.Store, error)
	opening chan struct{} // a lock that can be waited for under a deadline
	opened  atomic.Pointer[encrypted]
}

// New returns the store that open will make over inner.
func New(inner escrow.SharedStore, open func(context.Context) (atrest.Store, error)) *Store {
	return &Store{inner: inner, open: open, opening: make(chan struct{}, 1)}
}

func with[Result any](ctx context.Context, s *Store, call func(encrypted) (Result, error)) (none Result, err error) {
	if err := s.Open(ctx); err != nil {
		return none, err
	}
	return call(*s.opened.Load())
}

// Open opens the store now, unless it is open.
func (s *Store) Open(ctx context.Context) error {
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
	store, err := s.open(ctx)
	if err == nil {
		s.opened.Store(new(store.(encrypted)))
	}
	return err
}

// Get implements [escrow.Store].
func (s *Store) Get(ctx context.Context, name string) (escrow.Item, error) {
	return with(ctx, s, func(e encrypted) (escrow.Item, error) { return e.Get(ctx, name) })
}

// Scan implements [escrow.Store].
func (s *Store) Scan(ctx context.Context, visit func(escrow.Item) error) (int64, error) {
	return with(ctx, s, func(e encrypted) (int64, error) { return e.Scan(ctx, visit) })
}

// Commit implements [escrow.Store].
func (s *Store) Commit(ctx context.Context, conditions []escrow.Condition, writes []escrow.Item) (int64, error) {
	return with(ctx, s, func(e encrypted) (int64, error) { return e.Commit(ctx, conditions, writes) })
}

// Head implements [escrow.SharedStore].
func (s *Store) Head(ctx context.Context) (int64, error) {
	return with(ctx, s, func(e encrypted) (int64, error) { return e.Head(ctx) })
}

// Watch implements [escrow.SharedStore].
func (s *Store) Watch(ctx context.Context, after int64, apply func(int64, []escrow.Item) error) error {
	_, err := with(ctx, s, func(e encrypted) (any, error) { return nil, e.Watch(ctx, after, apply) })
	return err
}

// Rotate implements [atrest.Store].
func (s *Store) Rotate(ctx context.Context) error {
	_, err := with(ctx, s, func(e encrypted) (any, error) { return nil, e.Rotate(ctx) })
	return err
}

// Limits implements [escrow.Store]. They are a little tighter once the store is open.
func (s *Store) Limits() escrow.Limits {
	if opened := s.opened.Load(); opened != nil {
		return (*opened).Limits()
	}
	return s.inner.Limits()
}

// Close implements [escrow.Store].
func (s *Store) Close() error { return s.inner.Close() }

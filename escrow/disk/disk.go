// Package disk is an [escrow.Store] in one bbolt file, for one process.
//
//	store, err := disk.Open("/var/lib/keyturn")
//
// A commit returns once it is synced. Values are stored as they are given, so
// put package atrest on top before storing keys.
//
// The store refuses a file that is not exactly as it left it. bbolt alone would
// start afresh on an empty file, fault on a short one, and go back one commit
// on a damaged header, which could bring back a revoked key.
package disk

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"sync"

	"github.com/gofrs/flock"
	bolt "go.etcd.io/bbolt"

	"github.com/keyturn/keyturn/escrow"
)

var (
	// ErrInUse means that another process has the store open.
	ErrInUse = errors.New("in use by another process")
	// ErrDamaged means that the file is empty, cut short, altered, or no store.
	ErrDamaged = errors.New("the store is damaged")

	errClosed = errors.New("the store is closed")
)

// A Store is an open store. It is safe for concurrent use.
type Store struct {
	path string
	lock *flock.Flock
	// commit is (*bolt.Tx).Commit and syncFile is (*os.File).Sync, except in
	// tests of failing disks.
	commit   func(*bolt.Tx) error
	syncFile func(*os.File) error

	// The locks are taken in this order.
	rewriting sync.Mutex

	writing sync.Mutex
	changed map[string]struct{} // names written during a Rewrite, else nil

	handle   sync.RWMutex // held exclusively to replace db
	db       *bolt.DB     // nil after a failure, until the file is opened again
	unsynced bool         // the file's latest state may not have reached the disk
	closed   bool
}

// Get implements [escrow.Store].
func (s *Store) Get(_ context.Context, name string) (escrow.Item, error) {
	var item escrow.Item
	err := s.view(func(tx *bolt.Tx) (err error) {
		item, err = readItem(tx.Bucket(itemsBucket), name)
		item.Value = bytes.Clone(item.Value)
		return err
	})
	return item, err
}

// Scan implements [escrow.Store]. Commits that grow the file wait for it.
func (s *Store) Scan(ctx context.Context, visit func(escrow.Item) error) (int64, error) {
	var head summary
	err := s.view(func(tx *bolt.Tx) (err error) {
		head, err = scan(tx, func(key []byte, stored row) error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return visit(stored.item(key))
		})
		return err
	})
	return head.version, err
}

// Commit implements [escrow.Store].
func (s *Store) Commit(ctx context.Context, conditions []escrow.Condition, writes []escrow.Item) (int64, error) {
	if err := s.checkSize(conditions, writes); err != nil {
		return 0, err
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	if s.changed != nil {
		for _, write := range writes {
			s.changed[write.Name] = struct{}{}
		}
	}
	var version int64
	var failed, visible bool
	err := s.use(func(db *bolt.DB) error {
		tx, err := db.Begin(true)
		if err != nil {
			return err
		}
		defer func() { _ = tx.Rollback() }()
		if version, err = apply(tx, conditions, writes); err != nil {
			return err
		}
		id := tx.ID()
		failed, visible = true, true // stands if bbolt panics
		if err := s.commit(tx); err != nil {
			_ = tx.Rollback()
			_ = db.View(func(now *bolt.Tx) error { visible = now.ID() >= id; return nil })
			return fmt.Errorf("writing the store: %w", err)
		}
		failed = false
		return nil
	})
	if failed {
		s.abandon(visible)
	}
	if err != nil {
		return 0, err
	}
	return version, nil
}

// Limits implements [escrow.Store].
func (*Store) Limits() escrow.Limits { return escrow.Limits{Items: 10_000, Bytes: 64 << 20} }

// Close waits for calls in progress and lets another process open the store.
func (s *Store) Close() error {
	s.handle.Lock()
	s.closed = true
	err := s.closeFile()
	s.handle.Unlock()
	s.rewriting.Lock() // a Rewrite stops at its next step, and clears up
	defer s.rewriting.Unlock()
	return errors.Join(err, s.lock.Unlock())
}

func (s *Store) checkSize(conditions []escrow.Condition, writes []escrow.Item) error {
	size := 0
	for _, condition := range conditions {
		size += len(condition.Name)
	}
	for _, write := range writes {
		if len(write.Name) >= bolt.MaxKeySize {
			return escrow.ErrTooLarge
		}
		size += len(write.Name) + len(write.Value)
	}
	if limits := s.Limits(); size > limits.Bytes || max(len(conditions), len(writes)) > limits.Items {
		return escrow.ErrTooLarge
	}
	return nil
}

func (s *Store) view(read func(*bolt.Tx) error) error {
	return s.use(func(db *bolt.DB) error { return db.View(read) })
}

// use runs work on the open file, opening it again first after a failure.
func (s *Store) use(work func(*bolt.DB) error) (err error) {
	s.handle.RLock()
	for s.db == nil {
		s.handle.RUnlock()
		if err := s.reopen(); err != nil {
			return err
		}
		s.handle.RLock()
	}
	defer s.handle.RUnlock()

	// The file is mapped, so a bad sector or a truncation arrives as a fault.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch recovered := recover(); recovered.(type) {
		case nil:
		case interface{ Addr() uintptr }:
			err = damaged("part of it can no longer be read")
		default:
			panic(recovered)
		}
	}()
	return work(s.db)
}

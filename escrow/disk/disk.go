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

	errClosed        = errors.New("the store is closed")
	errDuplicateName = errors.New("one commit writes the same name twice")
)

// A Store is an open store. It is safe for concurrent use.
type Store struct {
	path     string
	lock     *flock.Flock
	readOnly bool
	// Tests replace these to make the disk fail.
	commit   func(*bolt.Tx) error
	syncFile func(*os.File) error

	// The locks are taken in this order.
	rewriting sync.Mutex

	// Reads begin under this lock too, since bbolt shows a commit before its sync.
	writing  sync.Mutex
	dropped  [][]byte // the keys removed during a Rewrite, else nil
	reserved int64    // the file has disk blocks up to here

	handle   sync.RWMutex // held exclusively to replace db
	db       *bolt.DB     // nil after a failure, until the file is opened again
	index    *index       // used under writing
	unsynced bool         // the file's latest state may not have reached the disk
	undo     uint64       // the id of a failed transaction that the file must not keep, or 0
	closed   bool
}

// Get implements [escrow.Store].
func (s *Store) Get(_ context.Context, name string) (escrow.Item, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	var item escrow.Item
	err := s.view(func(tx *bolt.Tx) (err error) {
		item, err = s.index.find(tx.Bucket(itemsBucket).Cursor(), name)
		item.Value = bytes.Clone(item.Value)
		return err
	})
	return item, err
}

// Scan implements [escrow.Store]. Commits that grow the file wait for it.
func (s *Store) Scan(ctx context.Context, visit func(escrow.Item) error) (int64, error) {
	var head summary
	err := s.viewSynced(func(tx *bolt.Tx) (err error) {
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

// Limits implements [escrow.Store].
func (*Store) Limits() escrow.Limits { return escrow.Limits{Items: 10_000, Bytes: 64 << 20} }

// Close waits for calls in progress and lets another process open the store.
func (s *Store) Close() error {
	s.writing.Lock()
	s.handle.Lock()
	err := s.closeFile()
	if s.unsynced && !s.closed {
		err = s.undoAndSync()
	}
	s.closed = true
	s.handle.Unlock()
	s.writing.Unlock()
	s.rewriting.Lock() // a Rewrite stops at its next step, and removes its draft
	defer s.rewriting.Unlock()
	return errors.Join(err, s.lock.Unlock())
}

func (s *Store) view(read func(*bolt.Tx) error) error {
	return s.use(func(db *bolt.DB) error { return db.View(read) })
}

// viewSynced reads only synced state: it waits for a commit in progress to end, but
// does not block later ones.
func (s *Store) viewSynced(read func(*bolt.Tx) error) error {
	s.writing.Lock()
	unlock := sync.OnceFunc(s.writing.Unlock)
	defer unlock()
	return s.view(func(tx *bolt.Tx) error {
		unlock()
		return read(tx)
	})
}

// use runs work on the open file, opening it again first after a failure.
func (s *Store) use(work func(*bolt.DB) error) error {
	s.handle.RLock()
	for s.db == nil {
		s.handle.RUnlock()
		if err := catchFault(s.reopen); err != nil {
			return err
		}
		s.handle.RLock()
	}
	defer s.handle.RUnlock()
	return catchFault(func() error { return work(s.db) })
}

// catchFault returns an error in place of the memory fault that a bad sector or a
// truncated file causes in bbolt's mapping.
func catchFault(work func() error) (err error) {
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
	return work()
}

package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
	"golang.org/x/sync/errgroup"

	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/internal/storage/datadir"
)

const (
	fileName = datadir.StoreFile
	// A new file is built under this suffix, so that a store is never half made.
	draftSuffix = ".new"
)

// Exists reports whether the folder dir holds a store's file, sound or not.
func Exists(dir string) bool {
	_, err := os.Lstat(filepath.Join(dir, fileName))
	return !errors.Is(err, fs.ErrNotExist)
}

// Open opens the store in the folder dir, and checks all of it. It creates the
// folder and an empty store if there is none. It does not change a file that it
// refuses.
func Open(dir string) (*Store, error) {
	if err := safefile.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot use %s as the data folder: %w", dir, err)
	}
	return openStore(dir, false)
}

// OpenReadOnly is like [Open], but it creates and changes nothing, and every write fails.
// Several processes can read a store at once, but not while one has it open to write.
func OpenReadOnly(dir string) (*Store, error) { return openStore(dir, true) }

func openStore(dir string, readOnly bool) (*Store, error) {
	lock, locked, err := datadir.TryLock(dir, readOnly)
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot lock the store: %w", err)
	case !locked:
		return nil, fmt.Errorf("the store in %s is %w", dir, ErrInUse)
	}
	s := &Store{
		lock:     lock,
		path:     filepath.Join(dir, fileName),
		readOnly: readOnly,
		commit:   (*bolt.Tx).Commit,
		syncFile: (*os.File).Sync,
		index:    newIndex(),
	}
	if err := s.load(); err != nil {
		_ = s.Close()
		return nil, fmt.Errorf("%s: %w", filepath.Join(dir, fileName), err)
	}
	return s, nil
}

func (s *Store) load() error {
	if !s.readOnly && !Exists(filepath.Dir(s.path)) {
		if err := s.create(); err != nil {
			return err
		}
	}
	// Rewrite must replace the file that a link points to, not the link.
	resolved, err := filepath.EvalSymlinks(s.path)
	if err != nil {
		return err
	}
	s.path = resolved
	if err := checkPages(s.path); err != nil {
		return err
	}
	// Each of these is a pass over the whole file, so they run side by side (BenchmarkOpen).
	var passes errgroup.Group
	passes.Go(func() error { return s.view(checkRows) })
	passes.Go(func() error { return s.view(s.readIndex) })
	if err := passes.Wait(); err != nil || s.readOnly {
		return err
	}
	_ = os.Remove(s.path + draftSuffix) // left by a Rewrite that was killed
	// A process killed before its sync leaves a commit that only the page cache holds.
	return errors.Join(s.db.Sync(), safefile.SyncDir(filepath.Dir(s.path)))
}

func (s *Store) create() error {
	draft, err := s.newDraft()
	if err != nil {
		return err
	}
	defer os.Remove(s.path + draftSuffix)
	return s.replaceFile(draft)
}

// newDraft starts an empty store beside the real one. The caller syncs it.
func (s *Store) newDraft() (*bolt.DB, error) {
	if s.readOnly {
		return nil, bolterrors.ErrDatabaseReadOnly
	}
	path := s.path + draftSuffix
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	draft, err := openBolt(path, os.O_CREATE|os.O_EXCL, false)
	if err == nil {
		draft.NoSync = true
		if err = draft.Update(initialize); err == nil {
			return draft, nil
		}
		_ = draft.Close()
	}
	_ = os.Remove(path)
	return nil, err
}

func openBolt(path string, createFlags int, readOnly bool) (*bolt.DB, error) {
	db, err := bolt.Open(path, 0o600, &bolt.Options{
		Timeout: 200 * time.Millisecond, ReadOnly: readOnly,
		OpenFile: func(path string, flags int, perm os.FileMode) (*os.File, error) {
			return os.OpenFile(path, flags&^os.O_CREATE|createFlags, perm)
		},
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, ErrInUse
	}
	return db, err
}

// closeAfterFailure closes the file after a failed commit. If only the last sync
// failed, undo is the transaction's id. It is then visible although the disk may not
// have it, and bbolt would go on to reuse pages that the disk's older state needs.
func (s *Store) closeAfterFailure(undo uint64) {
	s.handle.Lock()
	defer s.handle.Unlock()
	if undo != 0 {
		s.unsynced, s.undo = true, undo
	}
	_ = s.closeFile()
}

func (s *Store) closeFile() error {
	db := s.db
	if s.db = nil; db == nil {
		return nil
	}
	return db.Close()
}

// reopen opens the file unless it is open. It fails for as long as the file cannot
// be synced, so that no read reports a state which a power cut would change.
func (s *Store) reopen() (err error) {
	s.handle.Lock()
	defer s.handle.Unlock()
	switch {
	case s.closed:
		return errClosed
	case s.db != nil:
		return nil
	case s.unsynced:
		if err := s.undoAndSync(); err != nil {
			return fmt.Errorf("syncing the store after a failed write: %w", err)
		}
		s.unsynced, s.undo = false, 0
	}
	if info, err := os.Stat(s.path); err == nil && info.Size() == 0 {
		return damaged("the file is empty")
	}
	s.db, err = openBolt(s.path, 0, s.readOnly)
	return err
}

func (s *Store) readIndex(tx *bolt.Tx) error {
	if _, err := readSummary(tx); err != nil {
		return err
	}
	return tx.Bucket(itemsBucket).ForEach(func(key, _ []byte) error {
		if len(key) >= versionSize { // checkRows reports any other
			version, name := splitKey(key)
			s.index.set(name, 0, version)
		}
		return nil
	})
}

// undoAndSync undoes a failed commit, so that the file holds just what callers were
// told it does. It writes again at every attempt: Linux marks a page clean when its
// write-back fails, so a second sync alone would skip it.
func (s *Store) undoAndSync() error {
	file, err := os.OpenFile(s.path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	if s.undo != 0 {
		if err := revertHeader(file, s.undo); err != nil {
			return err
		}
	}
	return errors.Join(s.syncFile(file), safefile.SyncDir(filepath.Dir(s.path)))
}

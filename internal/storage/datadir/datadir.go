// Package datadir names the files in a server's data folder, and locks it.
package datadir

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
)

const (
	// StoreFile is the store, if that is on disk.
	StoreFile = "keyturn.db"
	// LockFile is apart from StoreFile, because a rewrite and a restore replace that one.
	LockFile = "keyturn.lock"
	// ContentFolder is the default place of shared workbooks.
	ContentFolder = "content"
)

// TryLock locks dir without waiting, and reports whether it could. Several readers can hold the lock at once.
func TryLock(dir string, readOnly bool) (lock *flock.Flock, locked bool, err error) {
	path := filepath.Join(dir, LockFile)
	if !readOnly {
		lock = flock.New(path)
		locked, err = lock.TryLock()
		return lock, locked, err
	}
	lock = flock.New(path, flock.SetFlag(os.O_RDONLY))
	if locked, err = lock.TryRLock(); errors.Is(err, fs.ErrNotExist) {
		return lock, true, nil // bbolt's own lock keeps out a writer that comes later
	}
	return lock, locked, err
}

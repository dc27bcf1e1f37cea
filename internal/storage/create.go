package storage

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/disk"
	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/internal/storage/datadir"
)

const draftFolder = "restoring"

// Create makes a store in o.DataDir, which must have none, and has fill write to it. The store
// appears whole or not at all, so no server can start on a part of it.
func Create(ctx context.Context, o Options, fill func(escrow.Store) error) error {
	dir, draft := o.DataDir, filepath.Join(o.DataDir, draftFolder)
	unlock, err := lockFolder(dir)
	if err != nil {
		return err
	}
	defer unlock()
	if err := os.RemoveAll(draft); err != nil { // left by a run that was killed
		return err
	}
	defer os.RemoveAll(draft)
	o.DataDir = draft
	store, err := Open(ctx, o)
	if err != nil {
		return err
	}
	if err := errors.Join(fill(store), store.Close()); err != nil {
		return err
	}
	if err := os.Rename(filepath.Join(draft, datadir.StoreFile), filepath.Join(dir, datadir.StoreFile)); err != nil {
		return err
	}
	return safefile.SyncDir(dir)
}

// lockFolder keeps servers out of a folder that has no store.
func lockFolder(dir string) (unlock func(), err error) {
	if err := safefile.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot use %s as the data folder: %w", dir, err)
	}
	lock, locked, err := datadir.TryLock(dir, false)
	if err == nil && (!locked || disk.Exists(dir)) {
		err = errors.Join(fmt.Errorf("the store in %s is %w", dir, disk.ErrInUse), lock.Unlock())
	}
	return func() { _ = lock.Unlock() }, err
}

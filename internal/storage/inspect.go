package storage

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/escrow/disk"
	"github.com/keyturn/keyturn/escrow/etcd"
	"github.com/keyturn/keyturn/internal/storage/datadir"
)

const inspectTimeout = 5 * time.Second

// ErrNoStore means that no server has made a store in that place.
var ErrNoStore = errors.New("there is no store")

// OpenCiphertext opens a store on disk or in etcd for reading, beneath its encryption. It makes no store and no
// file, and compacts nothing. A running server keeps a store on disk to itself: the error is then [disk.ErrInUse].
func OpenCiphertext(ctx context.Context, o Options) (store escrow.Store, err error) {
	switch {
	case o.Etcd != nil:
		config := *o.Etcd
		config.History, config.Logger = 0, o.Logger
		store, err = etcd.Open(config)
	case !disk.Exists(o.DataDir):
		err = ErrNoStore
	default:
		store, err = disk.OpenReadOnly(o.DataDir)
	}
	if errors.Is(err, disk.ErrDamaged) {
		return nil, DamagedError{err}
	} else if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, inspectTimeout)
	defer cancel()
	isNew, err := atrest.IsNew(ctx, store)
	switch {
	case err != nil:
		return nil, errors.Join(fmt.Errorf("cannot read the store: %w", err), store.Close())
	case isNew:
		return nil, errors.Join(ErrNoStore, store.Close())
	}
	return store, nil
}

// StatFile describes the file of the store in dataDir.
func StatFile(dataDir string) (fs.FileInfo, error) {
	return os.Stat(filepath.Join(dataDir, datadir.StoreFile))
}

package share

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/semaphore"

	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/storage/objects"
	"github.com/keyturn/keyturn/internal/storage/room"
)

const (
	// keptFree is left on the disk of a folder, which the store and the audit log may share.
	keptFree = 512 << 20
)

// A store is the bundles, each one object.
type store struct {
	bucket  objects.Bucket
	folder  string // or ""
	logger  *slog.Logger
	indexes *otter.Cache[string, *index]
	reading *semaphore.Weighted
	// arriving is how many bytes the uploads under way have announced, and have yet to send.
	arriving atomic.Int64
}

func openStore(location string, logger *slog.Logger) (*store, error) {
	bucket, err := objects.Open(location)
	if err != nil {
		return nil, err
	}
	s := &store{bucket: bucket, logger: logger, reading: semaphore.NewWeighted(maxReadingIndexes)}
	s.indexes = otter.Must(&otter.Options[string, *index]{
		MaximumWeight: indexMemory, Weigher: func(_ string, x *index) uint32 { return uint32(x.memory) },
	})
	if !objects.IsS3(location) {
		s.folder = location
	}
	return s, nil
}

// A reservation is the part of one upload that the disk's free space does not show yet.
type reservation struct {
	store *store
	left  atomic.Int64
}

// reserve refuses an upload that would fill the disk. End the reservation when the upload has ended.
func (s *store) reserve(size int64) (*reservation, error) {
	r, needed := &reservation{store: s}, s.arriving.Add(size)
	if r.left.Store(size); s.folder == "" {
		return r, nil
	}
	if volume, err := room.VolumeOf(s.folder); err == nil && volume.Free-needed < keptFree {
		r.end()
		return nil, fault.TooLarge("the server's content store has no room for %d MiB more", size>>20+1)
	}
	return r, nil
}

// arrived gives back n bytes. After the end it does nothing.
func (r *reservation) arrived(n int64) {
	before := r.left.Add(-n) + n
	r.store.arriving.Add(-min(n, max(before, 0)))
}

func (r *reservation) end() { r.store.arriving.Add(-max(r.left.Swap(0), 0)) }

// failed logs why the bucket failed, which is not for callers to know.
func (s *store) failed(err error) error {
	if !errors.Is(err, context.Canceled) {
		s.logger.Error("the content store failed", "content", s.bucket.String(), "error", err)
	}
	if errors.Is(err, objects.ErrNotFound) {
		return fault.Unavailable("the workbook is missing from the server's content store")
	}
	return fault.Unavailable("the server's content store is failing")
}

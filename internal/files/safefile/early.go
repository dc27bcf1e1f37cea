package safefile

import (
	"cmp"
	"sync"
	"sync/atomic"
)

// syncStep is the least that is written between two early syncs.
const syncStep = 8 << 20

// An earlySync lets the disk work while a large file is still being made, so that the
// sync at its end has little left to wait for (BenchmarkSourceTree).
type earlySync struct {
	unsynced atomic.Int64
	running  sync.Mutex
	err      error // kept, because a system may report a failed write to only one sync
}

// wrote starts flush in the background if enough is written, and none is running.
func (e *earlySync) wrote(bytes int, flush func() error) {
	if e.unsynced.Add(int64(bytes)) < syncStep || !e.running.TryLock() {
		return
	}
	e.unsynced.Store(0)
	go func() {
		defer e.running.Unlock()
		e.err = cmp.Or(e.err, flush())
	}()
}

// finish runs flush, and also fails if an early one did.
func (e *earlySync) finish(flush func() error) error {
	err := flush()
	e.running.Lock()
	defer e.running.Unlock()
	return cmp.Or(e.err, err)
}

func (f *File) Write(data []byte) (int, error) {
	n, err := f.File.Write(data)
	f.early.wrote(n, f.File.Sync)
	return n, err
}

// Sync makes durable all that is written.
func (f *File) Sync() error { return f.early.finish(f.File.Sync) }

package share

import (
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/keyturn/keyturn/escrow/bundle"
)

const (
	readTimeout = time.Minute
	// A zip's directory is read in these steps, up to a limit that bounds its memory.
	directoryStep, maxDirectory = 256 << 10, 64 << 20
	// The directories that are kept take indexMemory, and one at most half, so that it is not read for each request.
	indexMemory = 384 << 20
	// entryMemory is what an entry takes beside its names.
	entryMemory = 512
	// maxReadingIndexes bounds the directories in memory whose size is not known yet.
	maxReadingIndexes = 4
)

// An index is a bundle's directory.
type index struct {
	*bundle.Bundle
	files map[string]int // places in Entries, by path
	// memory is an estimate, in bytes. A sender chooses the lengths of names and comments.
	memory int64
}

func (x *index) has(path string) bool { _, ok := x.files[path]; return ok }

// index returns the directory of an object. Its error may be [bundle.ErrInvalid] or [bundle.ErrTooLarge].
func (s *store) index(ctx context.Context, object string, size int64) (*index, error) {
	load := func(context.Context, string) (*index, error) { return s.readIndex(object, size) }
	return s.indexes.Get(ctx, object, otter.LoaderFunc[string, *index](load))
}

func (s *store) readIndex(object string, size int64) (*index, error) {
	// Other requests may wait for this one, so it does not end with its own.
	if err := s.reading.Acquire(context.Background(), 1); err != nil {
		return nil, err
	}
	defer s.reading.Release(1)
	directory := &directoryReader{object: objectReader{s, object}, size: size}
	// The HTML form would be unpacked to a temporary file.
	start := make([]byte, min(size, 2))
	if _, err := directory.ReadAt(start, 0); err != nil {
		return nil, err
	} else if string(start) != "PK" {
		return nil, fmt.Errorf("%w: it is not a zip", bundle.ErrInvalid)
	}
	b, err := bundle.Read(directory, size)
	if directory.err != nil {
		return nil, directory.err
	} else if err != nil {
		return nil, err
	}
	directory.done, directory.held = true, nil
	x := &index{Bundle: b, files: make(map[string]int, len(b.Entries)), memory: directory.read}
	for i, entry := range b.Entries {
		// Each folder on the way to a file is listed too.
		x.memory += int64(entryMemory + len(entry.Path) + len(entry.KeyID) + 16*strings.Count(entry.Path, "/"))
		if !entry.Mode.IsDir() {
			x.files[entry.Path] = i
		}
	}
	if x.memory > indexMemory/2 {
		return nil, fmt.Errorf("its list of files is %w to keep in memory", bundle.ErrTooLarge)
	}
	return x, nil
}

// An objectReader holds nothing open between reads, so a slow reader costs the bucket nothing.
type objectReader struct {
	store *store
	name  string
}

func (r objectReader) ReadAt(p []byte, offset int64) (int, error) {
	ctx, cancel := context.WithTimeout(context.Background(), readTimeout)
	defer cancel()
	if err := r.store.bucket.ReadAt(ctx, r.name, p, offset); err != nil {
		return 0, r.store.failed(err)
	}
	return len(p), nil
}

// A directoryReader reads ahead while a zip's directory is being read, which is done in small
// steps. After that it only passes reads on, and is safe for concurrent use.
type directoryReader struct {
	object objectReader
	size   int64
	done   bool

	held         []byte
	heldAt, read int64
	err          error
}

func (r *directoryReader) ReadAt(p []byte, offset int64) (int, error) {
	if offset < 0 || offset >= r.size {
		return 0, io.EOF
	}
	var end error
	if int64(len(p)) > r.size-offset {
		p, end = p[:r.size-offset], io.EOF
	}
	if r.done {
		if _, err := r.object.ReadAt(p, offset); err != nil {
			return 0, err
		}
		return len(p), end
	}
	if offset < r.heldAt || offset+int64(len(p)) > r.heldAt+int64(len(r.held)) {
		r.held, r.heldAt = make([]byte, min(max(int64(len(p)), directoryStep), r.size-offset)), offset
		if r.read += int64(len(r.held)); r.read > maxDirectory {
			r.err = fmt.Errorf("its list of files is %w: the limit is %d MiB", bundle.ErrTooLarge, maxDirectory>>20)
		} else if r.err == nil {
			_, r.err = r.object.ReadAt(r.held, offset)
		}
	}
	if r.err != nil {
		return 0, r.err
	}
	return copy(p, r.held[offset-r.heldAt:]), end
}

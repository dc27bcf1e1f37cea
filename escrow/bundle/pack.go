package bundle

import (
	"archive/zip"
	"bufio"
	"bytes"
	"context"
	"hash/crc32"
	"io"
	"io/fs"
	"math"
	"runtime"
	"sync"
	"time"

	"github.com/klauspost/compress/flate"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/seal"
)

const (
	writeBuffer = 256 << 10
	// A larger public file is copied through as it is, and never held in memory.
	maxDeflatedSize = 16 << 20
	// envelopeRoom is an envelope's header and the spare capacity of [seal.Buffer].
	envelopeRoom = seal.Overhead + 16

	flagDataDescriptor = 1 << 3
	flagUTF8           = 1 << 11
	zipVersion20       = 20
)

// A packer writes one zip. Its sources, keys and manifest entries share one index.
type packer struct {
	folder   fs.FS
	sources  []source
	keys     []escrow.Key
	manifest *Manifest
	stream   bool
	report   func(done, total int64)

	stored   *storedManifest
	archive  *zip.Writer
	progress *progress
}

// packed is an entry's data as it stands in the zip.
type packed struct {
	data   []byte
	method uint16
	size   int
	crc    uint32
}

func (p *packer) writeZip(ctx context.Context, w io.Writer) error {
	out := bufio.NewWriterSize(w, writeBuffer)
	p.stored, p.archive = newStoredManifest(p.manifest), zip.NewWriter(out)
	encoded, err := p.stored.encode()
	if err != nil {
		return err
	}
	if err := p.write(ctx, newHeader(manifestName, 0o644, p.manifest.Created), deflate(encoded, nil)); err != nil {
		return err
	}
	p.progress = startProgress(p.report, p.manifest.Entries)
	work := func(ctx context.Context, _, i int, buffer []byte) (func() error, error) {
		entry := p.manifest.Entries[i]
		header := newHeader(p.stored.nameOf(entry.Path), entry.Mode, p.manifest.Created)
		data, err := p.pack(ctx, i, buffer)
		return func() error {
			defer func() { p.progress.finish(p.manifest.Entries[i]) }()
			if p.copied(entry) {
				return entryError(entry.Path, p.copy(ctx, header, i))
			}
			return p.write(ctx, header, data)
		}, entryError(entry.Path, err)
	}
	entries := pipeline{entries: p.manifest.Entries, bufferSize: p.bufferSize, work: work}
	if p.stream {
		entries.budget = streamBudget
	}
	if err := entries.run(ctx, runtime.GOMAXPROCS(0)); err != nil {
		return err
	}
	if err := p.archive.Close(); err != nil {
		return err
	}
	return out.Flush()
}

// copied reports whether an entry goes from its source to the zip a piece at a time, with no buffer.
func (p *packer) copied(entry Entry) bool {
	if entry.Sealed() {
		return entry.Streamed
	}
	return entry.Size == unknownSize || entry.Size > maxDeflatedSize || p.stream && 2*entry.Size > streamBudget
}

// bufferSize returns the size of the buffer in which entry i is packed.
func (p *packer) bufferSize(i int) int {
	switch entry := p.manifest.Entries[i]; {
	case p.copied(entry):
		return 0
	case entry.Sealed():
		return int(entry.Size) + envelopeRoom
	default:
		return 2 * int(entry.Size) // as read, and deflated
	}
}

// pack reads entry i into buffer, and seals or deflates it there.
func (p *packer) pack(ctx context.Context, i int, buffer []byte) (packed, error) {
	entry := p.manifest.Entries[i]
	if entry.Mode.IsDir() || p.copied(entry) {
		return packed{}, nil
	}
	start := 0
	if entry.Sealed() {
		start = seal.Overhead
	}
	end := start + int(entry.Size)
	err := p.sources[i].read(ctx, p.folder, func(r io.Reader) error {
		_, err := io.ReadFull(r, buffer[start:end])
		return err
	})
	switch {
	case err != nil:
		return packed{}, err
	case entry.Sealed():
		return store(seal.SealInPlace(p.keys[i], entry.KeyID, buffer[:end])), nil
	}
	return deflate(buffer[:end], buffer[end:end]), nil
}

func store(data []byte) packed {
	return packed{data: data, method: zip.Store, size: len(data), crc: crc32.ChecksumIEEE(data)}
}

// A flate.Writer takes a megabyte, so each is used again (BenchmarkManyPublicFiles).
var deflaters = sync.Pool{New: func() any {
	w, _ := flate.NewWriter(nil, flate.DefaultCompression) // fails only on a bad level
	return w
}}

// deflate compresses data into scratch. It stores data that does not shrink, and
// data that shrinks so much that a reader would take the bundle for a zip bomb.
func deflate(data, scratch []byte) packed {
	result := store(data)
	if len(data) < 128 {
		return result
	}
	out := bytes.NewBuffer(scratch)
	w := deflaters.Get().(*flate.Writer)
	w.Reset(out)
	_, _ = w.Write(data) // a bytes.Buffer does not fail
	_ = w.Close()
	w.Reset(io.Discard) // the pool must not point into the arena
	deflaters.Put(w)
	if out.Len() < len(data) && out.Len() > len(data)/maxRatio {
		result.data, result.method = out.Bytes(), zip.Deflate
	}
	return result
}

func newHeader(name string, mode fs.FileMode, created time.Time) *zip.FileHeader {
	if mode.IsDir() {
		name += "/"
	}
	header := &zip.FileHeader{Name: name, Flags: flagUTF8, CreatorVersion: zipVersion20, ReaderVersion: zipVersion20}
	header.SetMode(mode)
	header.SetModTime(created) //nolint:staticcheck // CreateRaw ignores Modified
	return header
}

func (p *packer) write(ctx context.Context, header *zip.FileHeader, data packed) error {
	header.Method, header.CRC32 = data.method, data.crc
	header.CompressedSize64, header.UncompressedSize64 = uint64(len(data.data)), uint64(data.size)
	if header.UncompressedSize64 >= math.MaxUint32 {
		header.Flags |= flagDataDescriptor // archive/zip writes no zip64 sizes in a local header
	}
	w, err := p.archive.CreateRaw(header)
	if err != nil {
		return err
	}
	return writeInPieces(ctx, w, data.data)
}

// copy writes entry i as it is read, and notes its size.
func (p *packer) copy(ctx context.Context, header *zip.FileHeader, i int) error {
	w, err := p.archive.CreateHeader(header)
	if err != nil {
		return err
	}
	entry := &p.manifest.Entries[i]
	w = p.progress.along(*entry, w)
	return p.sources[i].read(ctx, p.folder, func(r io.Reader) (err error) {
		if entry.Sealed() {
			entry.Size, err = seal.SealStream(w, p.keys[i], entry.KeyID, r)
		} else {
			entry.Size, err = io.Copy(w, r)
		}
		return err
	})
}

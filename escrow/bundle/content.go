package bundle

import (
	"archive/zip"
	"bufio"
	"bytes"
	"context"
	"hash/crc32"
	"io"
	"sync"

	"github.com/klauspost/compress/flate"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/seal"
)

// content is an entry's plaintext, which can be read at any offset.
type content interface {
	io.ReadSeeker
	io.ReaderAt
}

// content opens entry i. Only a wbseal1 envelope is read now, and held in memory.
func (b *Bundle) content(ctx context.Context, i int, key escrow.Key) (content, error) {
	entry := b.Entries[i]
	if entry.Sealed() && !entry.Streamed {
		plaintext, err := b.unseal(ctx, i, key, make([]byte, b.bufferSize(i)))
		return bytes.NewReader(plaintext), err
	}
	file := b.files[i]
	offset, err := file.DataOffset()
	if err != nil {
		return nil, damaged(err)
	}
	data := &entryData{
		ctx: ctx, file: file, checked: !entry.Sealed(),
		packed: io.NewSectionReader(b.zip, offset, int64(file.CompressedSize64)),
	}
	if !entry.Sealed() {
		return io.NewSectionReader(data, 0, entry.Size), nil
	}
	return seal.OpenStream(key, entry.KeyID, data, int64(file.UncompressedSize64))
}

// entryData reads an entry's unpacked bytes at any offset.
type entryData struct {
	ctx    context.Context
	file   *zip.File
	packed *io.SectionReader
	// checked makes the read that reaches the end fail on a wrong checksum, if all before it has been read in order.
	checked bool

	mu       sync.Mutex
	inflater io.Reader
	inflated int64
	crc      uint32
	summed   int64
}

func (d *entryData) ReadAt(p []byte, offset int64) (int, error) {
	if err := d.ctx.Err(); err != nil {
		return 0, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	read := d.packed.ReadAt
	if d.file.Method == zip.Deflate {
		read = d.inflateAt
	}
	if n, err := read(p, offset); n < len(p) {
		return 0, damaged(err)
	}
	end := offset + int64(len(p))
	if d.checked && offset <= d.summed && d.summed < end {
		d.crc, d.summed = crc32.Update(d.crc, crc32.IEEETable, p[d.summed-offset:]), end
	}
	if d.checked && end == d.summed && uint64(end) == d.file.UncompressedSize64 && d.crc != d.file.CRC32 {
		return 0, damaged(zip.ErrChecksum)
	}
	return len(p), nil
}

// inflateAt starts again for an offset that it has passed, since deflate can only be read from its start.
func (d *entryData) inflateAt(p []byte, offset int64) (n int, err error) {
	if d.inflater == nil || offset < d.inflated {
		packed := bufio.NewReader(io.NewSectionReader(d.packed, 0, d.packed.Size()))
		d.inflater, d.inflated = contextReader{d.ctx, flate.NewReader(packed)}, 0
	}
	if _, err = io.CopyN(io.Discard, d.inflater, offset-d.inflated); err == nil {
		n, err = io.ReadFull(d.inflater, p)
	}
	if d.inflated = offset + int64(n); err != nil {
		d.inflater = nil
	}
	return n, err
}

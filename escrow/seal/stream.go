package seal

import (
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"sync"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/files/ktstream"
)

// After its magic, a stream is a ciphertext of Tink's AES256_GCM_HKDF_1MB.
const (
	streamMagic      = "ktstream1"
	saltSize         = 32
	noncePrefixSize  = 7
	tinkHeaderSize   = 1 + saltSize + noncePrefixSize // its first byte is this number
	streamHeaderSize = len(streamMagic) + tinkHeaderSize

	// A segment's size includes its tag, and the first one's includes Tink's header.
	segmentSize    = ktstream.SegmentSize
	segmentContent = segmentSize - tagSize
	maxSegments    = math.MaxUint32
)

// SealStream writes what r holds to w as a ktstream1 entry, in constant memory, and returns
// the size of the plaintext. It reads r on another goroutine, but not after it has returned.
//
//nolint:revive // pairs with OpenStream
func SealStream(w io.Writer, key escrow.Key, keyID string, r io.Reader) (size int64, err error) {
	header := make([]byte, streamHeaderSize)
	rand.Read(header)
	header[copy(header, streamMagic)] = tinkHeaderSize
	if _, err := w.Write(header); err != nil {
		return 0, err
	}
	segments := newSegmentCipher(key, keyID, header)
	var n int64
	var ahead []byte // only the byte after a segment tells that it is not the last
	_, err = overlap(w, func(buffer []byte) (_ []byte, last bool, err error) {
		room := int(contentStart(n+1) - contentStart(n))
		filled := copy(buffer, ahead)
		// Not io.ReadFull, which would pass off the reader's own ErrUnexpectedEOF as the end.
		for filled <= room && err == nil {
			var read int
			read, err = r.Read(buffer[filled : room+1])
			filled += read
		}
		if err != nil && err != io.EOF {
			return nil, false, err
		} else if n == maxSegments {
			return nil, false, errors.New("a stream holds at most 4 PiB")
		}
		if last = filled <= room; !last {
			ahead, filled = append(ahead[:0], buffer[room]), room
		}
		sealed := segments.aead.Seal(buffer[:0], segments.nonce(n, last), buffer[:filled], nil)
		n, size = n+1, size+int64(filled)
		return sealed, last, nil
	})
	return size, err
}

// StreamSize returns the size of the plaintext in a ktstream1 entry of sealedSize bytes.
func StreamSize(sealedSize int64) int64 {
	last := lastSegment(sealedSize)
	return contentStart(last) + max(0, sealedSize-segmentStart(last)-tagSize)
}

// segmentStart and contentStart return where segment n starts in the entry and in the plaintext.
func segmentStart(n int64) int64 { return int64(len(streamMagic)) + max(n*segmentSize, tinkHeaderSize) }
func contentStart(n int64) int64 { return max(n*segmentContent-tinkHeaderSize, 0) }

func lastSegment(sealedSize int64) int64 {
	return max(sealedSize-int64(len(streamMagic))-1, 0) / segmentSize
}

type segmentCipher struct {
	aead   cipher.AEAD
	prefix [noncePrefixSize]byte
}

func newSegmentCipher(key escrow.Key, keyID string, header []byte) segmentCipher {
	random := header[len(streamMagic)+1:]
	derived, err := hkdf.Key(sha256.New, key[:], random[:saltSize], keyID, escrow.KeySize)
	if err != nil {
		panic(err) // only for a length that HKDF cannot give
	}
	return segmentCipher{newGCM(escrow.Key(derived)), [noncePrefixSize]byte(random[saltSize:])}
}

// nonce binds a segment to its place, and the last one to being the last.
func (c segmentCipher) nonce(n int64, last bool) []byte {
	nonce := binary.BigEndian.AppendUint32(c.prefix[:], uint32(n))
	if last {
		return append(nonce, 1)
	}
	return append(nonce, 0)
}

// A bundle may have thousands of short streams, and each would otherwise allocate whole segments.
var segmentBuffers = sync.Pool{New: func() any { return new([segmentSize]byte) }}

// overlap writes to w what produce puts in a buffer, until the last. The next segment is read and
// ciphered on another goroutine while one is written (BenchmarkLargeFile in test/bench).
func overlap(w io.Writer, produce func(buffer []byte) (data []byte, last bool, err error)) (written int64, err error) {
	type segment struct {
		buffer *[segmentSize]byte
		data   []byte
		err    error
	}
	ready, stop := make(chan segment, 2), make(chan struct{})
	go func() {
		defer close(ready)
		for last := false; !last; {
			select {
			case <-stop:
				return
			default:
			}
			next := segment{buffer: segmentBuffers.Get().(*[segmentSize]byte)}
			next.data, last, next.err = produce(next.buffer[:])
			last = last || next.err != nil
			ready <- next
		}
	}()
	for next := range ready {
		if err == nil {
			if err = next.err; err == nil {
				var n int
				n, err = w.Write(next.data)
				written += int64(n)
			}
			if err != nil {
				close(stop)
			}
		}
		segmentBuffers.Put(next.buffer)
	}
	return written, err
}

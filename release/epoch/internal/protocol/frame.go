package protocol

import (
	"errors"
	"io"

	"github.com/keyturn/keyturn/release/epoch/internal/postcard"
)

const (
	// MaxFrame bounds a frame's body. A lease of [MaxLeaseBlobs] fits.
	MaxFrame = 128 << 10
	// MaxAuthFrame bounds it on a connection that has not authenticated.
	MaxAuthFrame = 16 << 10
	// MaxLeaseBlobs is the most that a server can be set to put in one lease.
	MaxLeaseBlobs = 1000

	maxLengthBytes = 5 // a 32-bit LEB128
)

// Encode returns the frame for m: a LEB128 length, then the body.
func Encode(m Message) []byte {
	body := m.appendTo(make([]byte, 0, 128))
	defer clear(body)
	return postcard.AppendBytes(make([]byte, 0, maxLengthBytes+len(body)), body)
}

// Read returns the next message, reading not a byte past it. The error is
// [io.EOF] between frames, a [Code] for a bad frame, or else the reader's.
func Read(r io.Reader, limit int) (Message, error) {
	length, err := readLength(r, limit)
	if err != nil {
		return nil, err
	}
	body := make([]byte, length)
	if _, err := io.ReadFull(r, body); err != nil {
		return nil, cutShort(err)
	}
	message, err := decode(body)
	if _, secret := message.(EpochKey); secret {
		clear(body)
	}
	return message, err
}

func readLength(r io.Reader, limit int) (int, error) {
	var length uint64
	var next [1]byte
	for i := range maxLengthBytes {
		if _, err := io.ReadFull(r, next[:]); err != nil {
			if i == 0 {
				return 0, err
			}
			return 0, cutShort(err)
		}
		if length |= uint64(next[0]&0x7f) << (7 * i); length > uint64(limit) {
			return 0, TooLarge
		}
		if next[0] < 0x80 {
			return int(length), nil
		}
	}
	return 0, Malformed
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return Malformed
	}
	return err
}

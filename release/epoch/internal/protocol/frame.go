package protocol

import (
	"errors"
	"io"
	"math"
	"reflect"
	"slices"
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
	kind := slices.IndexFunc(kinds, func(k Message) bool { return reflect.TypeOf(k) == reflect.TypeOf(m) })
	body := appendValue(append(make([]byte, 0, 128), byte(kind)), reflect.ValueOf(m))
	defer clear(body)
	return appendBytes(make([]byte, 0, maxLengthBytes+len(body)), body)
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

// decode reads a frame's body, ignoring what is left over.
func decode(body []byte) (Message, error) {
	d := decoder{rest: body}
	kind := d.uint(math.MaxUint64)
	if kind >= uint64(len(kinds)) {
		return nil, UnknownMessage
	}
	message := reflect.New(reflect.TypeOf(kinds[kind])).Elem()
	defer message.SetZero() // it may hold a key, and Interface makes a copy
	if d.value(message); d.failed {
		return nil, Malformed
	}
	return message.Interface(), nil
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

package protocol

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"reflect"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/keyturn/keyturn/release/epoch/blob"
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

const lastSecond = 253402300799 // of the year 9999

// appendValue appends v in the postcard wire format: integers as LEB128, strings and lists after their
// length, arrays of bytes bare, and a struct as its fields in order. A time is its Unix seconds.
func appendValue(b []byte, v reflect.Value) []byte {
	switch v.Kind() {
	case reflect.Uint8:
		return append(b, byte(v.Uint()))
	case reflect.String:
		return appendBytes(b, v.String())
	case reflect.Slice:
		b = binary.AppendUvarint(b, uint64(v.Len()))
		fallthrough
	case reflect.Array:
		for i := range v.Len() {
			b = appendValue(b, v.Index(i))
		}
		return b
	case reflect.Struct:
		if t, ok := reflect.TypeAssert[time.Time](v); ok {
			return binary.AppendUvarint(b, uint64(t.Unix()))
		}
		for i := range v.NumField() {
			b = appendValue(b, v.Field(i))
		}
		return b
	}
	return binary.AppendUvarint(b, v.Uint())
}

func appendBytes[T string | []byte](b []byte, v T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(v))), v...)
}

// A decoder undoes [appendValue]. Once a value is cut short or out of range it reads
// only zero values, so failed needs checking only at the end.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) check(ok bool) bool {
	if !ok {
		d.rest, d.failed = nil, true
	}
	return ok
}

// value fills v. The data may end before a field that is tagged as optional.
func (d *decoder) value(v reflect.Value) {
	switch target := v.Addr().Interface().(type) {
	case *string:
		*target = string(d.bytes())
		d.check(utf8.ValidString(*target))
	case *[]byte:
		*target = d.bytes()
	case *time.Time:
		*target = time.Unix(int64(d.uint(lastSecond)), 0).UTC()
	case *[]blob.Hash:
		for range d.uint(uint64(len(d.rest) / len(blob.Hash{}))) {
			var hash blob.Hash
			copy(hash[:], d.take(len(hash)))
			*target = append(*target, hash)
		}
	default:
		switch v.Kind() {
		case reflect.Array:
			copy(v.Bytes(), d.take(v.Len()))
		case reflect.Struct:
			for field, value := range v.Fields() {
				if len(d.rest) > 0 || field.Tag.Get("postcard") != "optional" {
					d.value(value)
				}
			}
		default:
			v.SetUint(d.uint(math.MaxUint64 >> (64 - v.Type().Bits())))
		}
	}
}

func (d *decoder) uint(limit uint64) uint64 {
	v, n := binary.Uvarint(d.rest)
	if !d.check(n > 0 && v <= limit) {
		return 0
	}
	d.rest = d.rest[n:]
	return v
}

func (d *decoder) bytes() []byte { return d.take(int(d.uint(uint64(len(d.rest))))) }

// take returns a slice of the data, or nil for an empty one.
func (d *decoder) take(n int) (taken []byte) {
	if d.check(n <= len(d.rest)) && n > 0 {
		taken, d.rest = d.rest[:n:n], d.rest[n:]
	}
	return taken
}

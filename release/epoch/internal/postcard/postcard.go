// Package postcard reads and writes the part of the postcard wire format that
// cdn/keys/v1 uses: integers as LEB128, strings and lists after their length,
// fixed arrays bare.
package postcard

import (
	"encoding/binary"
	"errors"
	"unicode/utf8"
)

// ErrMalformed means that a value is cut short or out of range.
var ErrMalformed = errors.New("malformed message")

// AppendUint appends an unsigned integer of any width.
func AppendUint(b []byte, v uint64) []byte { return binary.AppendUvarint(b, v) }

// AppendBytes appends a string or a list of bytes.
func AppendBytes[T string | []byte](b []byte, v T) []byte {
	return append(AppendUint(b, uint64(len(v))), v...)
}

// AppendList appends a list of 32-byte arrays.
func AppendList[T ~[32]byte](b []byte, list []T) []byte {
	b = AppendUint(b, uint64(len(list)))
	for _, item := range list {
		b = append(b, item[:]...)
	}
	return b
}

// A Decoder reads values in order. After a failure it returns zero values, so
// [Decoder.Err] needs checking only at the end.
type Decoder struct {
	rest []byte
	err  error
}

// NewDecoder reads from data, and returns slices of it.
func NewDecoder(data []byte) *Decoder { return &Decoder{rest: data} }

// Err returns [ErrMalformed] if any read has failed.
func (d *Decoder) Err() error { return d.err }

// Remaining returns the number of bytes not yet read.
func (d *Decoder) Remaining() int { return len(d.rest) }

func (d *Decoder) fail() { d.rest, d.err = nil, ErrMalformed }

// Uint reads an unsigned integer no greater than limit.
func (d *Decoder) Uint(limit uint64) uint64 {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 || v > limit {
		d.fail()
		return 0
	}
	d.rest = d.rest[n:]
	return v
}

// Array fills a fixed array.
func (d *Decoder) Array(into []byte) { copy(into, d.take(len(into))) }

// Bytes reads a list of bytes, and returns nil for an empty one.
func (d *Decoder) Bytes() []byte { return d.take(int(d.Uint(uint64(len(d.rest))))) }

// Text reads a string, which must be UTF-8.
func (d *Decoder) Text() string {
	text := d.Bytes()
	if !utf8.Valid(text) {
		d.fail()
		return ""
	}
	return string(text)
}

// List reads a list of 32-byte arrays. A length that exceeds the remaining
// bytes fails before anything is allocated.
func List[T ~[32]byte](d *Decoder) []T {
	var list []T
	for range d.Uint(uint64(len(d.rest) / 32)) {
		var item T
		d.Array(item[:])
		list = append(list, item)
	}
	return list
}

func (d *Decoder) take(n int) []byte {
	if n > len(d.rest) {
		d.fail()
		return nil
	}
	if n == 0 {
		return nil
	}
	taken := d.rest[:n:n]
	d.rest = d.rest[n:]
	return taken
}

package escrow

import (
	"encoding/binary"
	"unsafe"
)

// Records are nearly all of a large server's memory, and all that its garbage collector has to
// mark. So a small record and its bytes are one allocation. BenchmarkRecord compares that with a
// struct of separate fields.

// A packed is the name's length, as a uvarint ‖ name ‖ stored form.
type packed string

// pack returns a record with that name, whose stored form is header ‖ value.
func pack(name string, header, value []byte) (record *Record) {
	length := binary.AppendUvarint(make([]byte, 0, binary.MaxVarintLen64), uint64(len(name)))
	size := len(length) + len(name) + len(header) + len(value)
	var first *byte
	if step := max(size-9, 0) / 16; step < len(allocators) {
		record, first = allocators[step]()
	} else {
		record, first = new(Record), unsafe.SliceData(make([]byte, size))
	}
	room := unsafe.Slice(first, size)
	room = room[copy(room, length):]
	room = room[copy(room, name):]
	copy(room[copy(room, header):], value)
	// The string comes last, since its bytes must not change once it exists.
	record.packed = packed(unsafe.String(first, size))
	return record
}

// allocators make records with room for 24 bytes, 40 bytes and so on. With the record's own 24,
// those are the sizes that Go's allocator has.
var allocators = [...]func() (*Record, *byte){
	allocate[[24]byte], allocate[[40]byte], allocate[[56]byte], allocate[[72]byte], allocate[[88]byte],
	allocate[[104]byte], allocate[[120]byte], allocate[[136]byte], allocate[[152]byte], allocate[[168]byte],
	allocate[[184]byte], allocate[[200]byte], allocate[[216]byte], allocate[[232]byte],
}

func allocate[Bytes any]() (record *Record, first *byte) {
	both := new(struct {
		record Record
		bytes  Bytes
	})
	return &both.record, (*byte)(unsafe.Pointer(&both.bytes))
}

// bounds returns where the name starts and ends.
func (p packed) bounds() (start, end int) {
	if p[0] < 0x80 { // the length is one byte
		return 1, 1 + int(p[0])
	}
	length, start := binary.Uvarint(p.bytes())
	return start, start + int(length)
}

func (p packed) bytes() []byte { return unsafe.Slice(unsafe.StringData(string(p)), len(p)) }

func (p packed) name() string {
	start, end := p.bounds()
	return string(p[start:end])
}

// stored has no capacity beyond its length, so an append to it makes a copy.
func (p packed) stored() []byte {
	_, end := p.bounds()
	return p.bytes()[end:]
}

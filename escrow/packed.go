package escrow

import (
	"encoding/binary"
	"unsafe"

	"github.com/keyturn/keyturn/internal/records/layout"
)

// Records are nearly all of a large server's memory, and all that its garbage collector has to
// mark. So a small record and its bytes are one allocation, and the bytes carry their own lengths.
// BenchmarkRecord compares that with a struct of separate fields.

// A packed points to the name's length ‖ the stored form's length ‖ name ‖ stored form.
// The lengths are uvarints. With a *byte, [reflect.DeepEqual] would compare only the first
// byte, and take a key for its own tombstone.
type packed struct{ first unsafe.Pointer }

// pack returns a record with that name, and room for a stored form of at least [layout.HeaderSize] bytes.
func pack(name string, storedSize int) *Record {
	lengths := binary.AppendUvarint(make([]byte, 0, 2*binary.MaxVarintLen64), uint64(len(name)))
	lengths = binary.AppendUvarint(lengths, uint64(storedSize))
	size := len(lengths) + len(name) + storedSize
	var record *Record
	if steps := (size - 1) / 16; steps < len(allocators) {
		record = allocators[steps]()
	} else {
		record = &Record{packed: packed{unsafe.Pointer(unsafe.SliceData(make([]byte, size)))}}
	}
	bytes := record.packed.bytes(uint64(size))
	copy(bytes[copy(bytes, lengths):], name)
	return record
}

// allocators make records with room for 16 bytes, 32 bytes and so on, in the steps of Go's own allocator.
var allocators = [...]func() *Record{
	allocate[[16]byte], allocate[[32]byte], allocate[[48]byte], allocate[[64]byte], allocate[[80]byte],
	allocate[[96]byte], allocate[[112]byte], allocate[[128]byte], allocate[[144]byte], allocate[[160]byte],
	allocate[[176]byte], allocate[[192]byte], allocate[[208]byte], allocate[[224]byte], allocate[[240]byte],
}

func allocate[Bytes any]() *Record {
	both := new(struct {
		record Record
		bytes  Bytes
	})
	both.record.packed.first = unsafe.Pointer(&both.bytes)
	return &both.record
}

func (p packed) bytes(size uint64) []byte { return unsafe.Slice((*byte)(p.first), size) }

// split returns the name and the stored form, each with no capacity beyond its length.
func (p packed) split() (name, stored []byte) {
	// The shortest record is this long, which also holds the lengths of any record under 32 GiB.
	lengths := p.bytes(2 + layout.HeaderSize)
	nameSize, storedSize, start := uint64(lengths[0]), uint64(lengths[1]), 2
	if nameSize|storedSize >= 0x80 { // a length takes more than one byte
		var more int
		nameSize, start = binary.Uvarint(lengths)
		storedSize, more = binary.Uvarint(lengths[start:])
		start += more
	}
	bytes := p.bytes(uint64(start) + nameSize + storedSize)[start:]
	return bytes[:nameSize:nameSize], bytes[nameSize:]
}

func (p packed) name() string {
	// No slice that reaches these bytes ever leaves this file, so they cannot change.
	name, _ := p.split()
	return unsafe.String(unsafe.SliceData(name), len(name))
}

func (p packed) stored() []byte {
	_, stored := p.split()
	return stored
}

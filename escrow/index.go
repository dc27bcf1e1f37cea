package escrow

import (
	"hash/maphash"

	"github.com/keyturn/keyturn/internal/records/hashmap"
)

// An index is a map from names to records that is cheap for the garbage
// collector, which would follow the pointers of a map[string]*Record in random
// order. This map holds no pointers, only positions in a list that is in the
// order of allocation. BenchmarkIndex compares the two.
type index struct {
	hash      func(name string) uint32
	positions hashmap.Map[uint32] // counted from 1
	records   []*Record           // nil where one was removed
	removed   int
}

func newIndex() *index {
	seed := maphash.MakeSeed()
	hash := func(name string) uint32 { return uint32(maphash.String(seed, name)) }
	return &index{hash: hash}
}

// find returns the key under which name is or would be in positions, and its record
// or nil. A name whose hash is taken gets the next free key, so a removal leaves its key taken.
func (x *index) find(name string) (key uint32, record *Record) {
	for key = x.hash(name); ; key++ {
		position := x.positions.Get(key)
		if position == 0 {
			return key, nil
		}
		if record := x.records[position-1]; record != nil && record.Name() == name {
			return key, record
		}
	}
}

func (x *index) get(name string) *Record {
	_, record := x.find(name)
	return record
}

// set puts a record under the key that find has just returned for its name.
func (x *index) set(key uint32, record *Record) {
	if position := x.positions.Get(key); position != 0 {
		x.records[position-1] = record
	} else {
		x.records = append(x.records, record)
		x.positions.Set(key, uint32(len(x.records)))
	}
}

func (x *index) put(record *Record) {
	key, _ := x.find(record.Name())
	x.set(key, record)
}

// remove takes a name out, and starts afresh once most positions are empty, since a map never shrinks.
func (x *index) remove(name string) {
	key, old := x.find(name)
	if old == nil {
		return
	}
	x.records[x.positions.Get(key)-1] = nil
	if x.removed++; x.removed < len(x.records)*3/4 {
		return
	}
	records := x.records
	*x = index{hash: x.hash}
	for _, record := range records {
		if record != nil {
			x.put(record)
		}
	}
}

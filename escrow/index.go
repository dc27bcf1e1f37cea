package escrow

import "hash/maphash"

// An index is a map from names to records that is cheap for the garbage
// collector, which would follow the pointers of a map[string]*Record in random
// order. This map holds no pointers, only positions in a list that is in the
// order of allocation. BenchmarkIndex compares the two.
type index struct {
	hash      func(name string) uint32
	positions map[uint32]uint32
	records   []*Record // nil where one was removed
	removed   int
}

func newIndex() *index {
	seed := maphash.MakeSeed()
	hash := func(name string) uint32 { return uint32(maphash.String(seed, name)) }
	return &index{hash: hash, positions: map[uint32]uint32{}}
}

// find returns the key under which name is or would be in positions, and its record
// or nil. A name whose hash is taken gets the next free key, so a removal leaves its key taken.
func (x *index) find(name string) (key uint32, record *Record) {
	for key = x.hash(name); ; key++ {
		position, taken := x.positions[key]
		if !taken {
			return key, nil
		}
		if record := x.records[position]; record != nil && record.Name() == name {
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
	if position, taken := x.positions[key]; taken {
		x.records[position] = record
	} else {
		x.positions[key] = uint32(len(x.records))
		x.records = append(x.records, record)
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
	x.records[x.positions[key]] = nil
	if x.removed++; x.removed < len(x.records)*3/4 {
		return
	}
	records := x.records
	*x = index{hash: x.hash, positions: map[uint32]uint32{}}
	for _, record := range records {
		if record != nil {
			x.put(record)
		}
	}
}

// Package hashmap is the map behind the indexes that have an entry for every record.
//
// Go's map doubles as it grows, so over half of it may be empty. This one grows by a quarter, and
// takes about two thirds of the memory for the same time. BenchmarkFill compares the two.
package hashmap

// The shards grow one at a time, so that no Set copies much.
const shardBits = 8

// A Map holds no zero values, since those mark its free slots. The zero Map is empty.
type Map[V comparable] struct {
	shards [1 << shardBits]shard[V]
}

type shard[V comparable] struct {
	slots []slot[V]
	used  int
}

type slot[V comparable] struct {
	hash  [2]uint16 // a uint32 could need padding
	value V
}

func (s *slot[V]) key() uint32 { return uint32(s.hash[0]) | uint32(s.hash[1])<<16 }

func (s *slot[V]) isFree() bool {
	var zero V
	return s.value == zero
}

// Get returns the value for a hash, or zero.
func (m *Map[V]) Get(hash uint32) (value V) {
	if s := m.shardOf(hash); s.used > 0 {
		return s.find(hash).value
	}
	return value
}

// Set gives a hash a value, which must not be zero.
func (m *Map[V]) Set(hash uint32, value V) {
	s := m.shardOf(hash)
	if s.used >= len(s.slots)*4/5 {
		s.grow()
	}
	found := s.find(hash)
	if found.isFree() {
		s.used++
	}
	*found = slot[V]{[2]uint16{uint16(hash), uint16(hash >> 16)}, value}
}

func (m *Map[V]) shardOf(hash uint32) *shard[V] { return &m.shards[hash>>(32-shardBits)] }

// find returns the slot that has the hash, or else the free one that would get it.
func (s *shard[V]) find(hash uint32) *slot[V] {
	for i := int(uint64(hash<<shardBits) * uint64(len(s.slots)) >> 32); ; i++ {
		if i == len(s.slots) {
			i = 0
		}
		if found := &s.slots[i]; found.key() == hash || found.isFree() {
			return found
		}
	}
}

func (s *shard[V]) grow() {
	old := s.slots
	s.slots = make([]slot[V], len(old)+len(old)/4+8)
	for i := range old {
		if !old[i].isFree() {
			*s.find(old[i].key()) = old[i]
		}
	}
}

package disk

import (
	"bytes"
	"hash/maphash"

	bolt "go.etcd.io/bbolt"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/hashmap"
)

// An index gives the version of each name, and with it the key of its row. To save
// memory it keeps a hash in place of the name, which BenchmarkOpen measures. Among
// a million names, about one in 10,000 collides.
type index struct {
	hash     func(name string) uint64
	byHash   hashmap.Map[shortVersion]
	collided map[string]int64 // names whose hash another name had first
}

// A shortVersion is enough for 8,000 years of 1,000 commits a second. With its hash it takes 10 bytes.
type shortVersion [3]uint16

func (v shortVersion) long() int64 { return int64(v[0]) | int64(v[1])<<16 | int64(v[2])<<32 }

func newIndex() *index {
	seed := maphash.MakeSeed()
	hash := func(name string) uint64 { return maphash.String(seed, name) }
	return &index{hash: hash, collided: map[string]int64{}}
}

// find returns an item whose value is valid until the transaction ends. If it has a row, the cursor is left on that.
func (x *index) find(items *bolt.Cursor, name string) (escrow.Item, error) {
	version, ok := x.collided[name]
	if !ok {
		version = x.byHash.Get(uint32(x.hash(name))).long()
	}
	if version == 0 {
		return escrow.Item{Name: name}, nil
	}
	key := keyOf(version, name)
	found, value := items.Seek(key)
	if !bytes.Equal(found, key) {
		return escrow.Item{Name: name}, nil // the hash is another name's
	}
	stored := row(value)
	if err := stored.check(key); err != nil {
		return escrow.Item{}, err
	}
	return escrow.Item{Name: name, Value: stored.value(), Version: version}, nil
}

// set records a durable write to name, whose version was old before, or 0.
func (x *index) set(name string, old, version int64) {
	hash := uint32(x.hash(name))
	_, collided := x.collided[name]
	if taken := x.byHash.Get(hash).long() != 0; collided || (taken && old == 0) {
		x.collided[name] = version
	} else {
		x.byHash.Set(hash, shortVersion{uint16(version), uint16(version >> 16), uint16(version >> 32)})
	}
}

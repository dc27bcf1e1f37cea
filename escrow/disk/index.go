package disk

import (
	"bytes"
	"hash/maphash"

	bolt "go.etcd.io/bbolt"

	"github.com/keyturn/keyturn/escrow"
)

// An index gives the version of each name, and with it the key of its row. To save
// memory it keeps a hash in place of the name, which BenchmarkOpen measures. Among
// a million names, about one in 10,000 collides.
type index struct {
	hash     func(name string) uint64
	byHash   map[shortHash]shortVersion
	collided map[string]int64 // names whose hash another name had first
}

// These take 10 bytes a name, where a uint32 and an int64 would be padded to 16.
type (
	shortHash    [2]uint16
	shortVersion [3]uint16 // enough for 8,000 years of 1,000 commits a second
)

func newIndex() *index {
	seed := maphash.MakeSeed()
	hash := func(name string) uint64 { return maphash.String(seed, name) }
	return &index{hash: hash, byHash: map[shortHash]shortVersion{}, collided: map[string]int64{}}
}

// reserve makes room in an empty index, which would otherwise move its entries at each doubling.
func (x *index) reserve(names int) { x.byHash = make(map[shortHash]shortVersion, names) }

func (x *index) hashOf(name string) shortHash {
	hash := x.hash(name)
	return shortHash{uint16(hash), uint16(hash >> 16)}
}

// find returns an item whose value is valid until the transaction ends. If it has a row, the cursor is left on that.
func (x *index) find(items *bolt.Cursor, name string) (escrow.Item, error) {
	version, ok := x.collided[name]
	if !ok {
		short, ok := x.byHash[x.hashOf(name)]
		if !ok {
			return escrow.Item{Name: name}, nil
		}
		version = int64(short[0]) | int64(short[1])<<16 | int64(short[2])<<32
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
	hash := x.hashOf(name)
	_, collided := x.collided[name]
	if _, taken := x.byHash[hash]; collided || (taken && old == 0) {
		x.collided[name] = version
	} else {
		x.byHash[hash] = shortVersion{uint16(version), uint16(version >> 16), uint16(version >> 32)}
	}
}

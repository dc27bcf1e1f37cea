package disk

import (
	"hash/maphash"

	bolt "go.etcd.io/bbolt"

	"github.com/keyturn/keyturn/escrow"
)

// An index gives the version of each name, and with it the key of its row. It
// keeps a hash in place of the name, since the table above has all the names.
type index struct {
	hash     func(name string) uint64
	byHash   map[uint64]int64
	collided map[string]int64 // names whose hash another name had first
}

func newIndex(hash func(string) uint64) *index {
	return &index{hash: hash, byHash: map[uint64]int64{}, collided: map[string]int64{}}
}

func seededHash() func(string) uint64 {
	seed := maphash.MakeSeed()
	return func(name string) uint64 { return maphash.String(seed, name) }
}

// find returns an item whose value is valid until the transaction ends.
func (x *index) find(items *bolt.Bucket, name string) (escrow.Item, error) {
	version, ok := x.collided[name]
	if !ok {
		if version, ok = x.byHash[x.hash(name)]; !ok {
			return escrow.Item{Name: name}, nil
		}
	}
	key := keyOf(version, name)
	stored := row(items.Get(key))
	if stored == nil {
		return escrow.Item{Name: name}, nil // the hash is another name's
	}
	if err := stored.check(key); err != nil {
		return escrow.Item{}, err
	}
	return escrow.Item{Name: name, Value: stored.value(), Version: version}, nil
}

// set records a durable write to name, whose version was old before, or 0.
func (x *index) set(name string, old, version int64) {
	hash := x.hash(name)
	_, collided := x.collided[name]
	if _, taken := x.byHash[hash]; collided || (taken && old == 0) {
		x.collided[name] = version
	} else {
		x.byHash[hash] = version
	}
}

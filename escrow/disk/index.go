package disk

import (
	"encoding/binary"
	"hash/maphash"

	bolt "go.etcd.io/bbolt"

	"github.com/keyturn/keyturn/escrow"
)

// An index gives the version of each name, and with it the key of its row. It
// keeps a hash in place of the name, since the table above has all the names.
// About one name in 10,000 collides among a million.
type index struct {
	hash     func(name string) uint64
	byHash   map[shortHash]shortVersion
	collided map[string]int64 // names whose hash another name had first
}

// As byte arrays these take 10 bytes a name, with no padding.
type (
	shortHash    [4]byte
	shortVersion [6]byte // enough for 8,000 years of 1,000 commits a second
)

func shorten(version int64) shortVersion {
	var wide [8]byte
	binary.LittleEndian.PutUint64(wide[:], uint64(version))
	return shortVersion(wide[:])
}

func (v shortVersion) widen() int64 {
	var wide [8]byte
	copy(wide[:], v[:])
	return int64(binary.LittleEndian.Uint64(wide[:]))
}

func (x *index) hashOf(name string) (short shortHash) {
	binary.LittleEndian.PutUint32(short[:], uint32(x.hash(name)))
	return short
}

func newIndex(hash func(string) uint64) *index {
	return &index{hash: hash, byHash: map[shortHash]shortVersion{}, collided: map[string]int64{}}
}

func seededHash() func(string) uint64 {
	seed := maphash.MakeSeed()
	return func(name string) uint64 { return maphash.String(seed, name) }
}

// find returns an item whose value is valid until the transaction ends.
func (x *index) find(items *bolt.Bucket, name string) (escrow.Item, error) {
	version, ok := x.collided[name]
	if !ok {
		short, ok := x.byHash[x.hashOf(name)]
		if !ok {
			return escrow.Item{Name: name}, nil
		}
		version = short.widen()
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
	hash := x.hashOf(name)
	_, collided := x.collided[name]
	if _, taken := x.byHash[hash]; collided || (taken && old == 0) {
		x.collided[name] = version
	} else {
		x.byHash[hash] = shorten(version)
	}
}

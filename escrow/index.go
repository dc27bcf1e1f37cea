package escrow

import (
	"hash/maphash"
	"strings"
)

// An index is a map from names to records that is cheap for the garbage
// collector. Following the pointers of a map[string]*Record in hash order took a
// third of the server's time at a million keys. So this map holds no pointers,
// only places in a list that is in the order of allocation.
type index struct {
	hash     func(name string) uint32
	places   map[uint32]uint32
	collided map[string]uint32 // names whose hash another name had first
	records  []*Record
}

func newIndex() *index {
	seed := maphash.MakeSeed()
	return &index{
		hash:   func(name string) uint32 { return uint32(maphash.String(seed, name)) },
		places: map[uint32]uint32{}, collided: map[string]uint32{},
	}
}

func (x *index) find(name string) (place uint32, found bool) {
	place, found = x.places[x.hash(name)]
	if found && x.records[place].Name() != name {
		place, found = x.collided[name]
	}
	return place, found
}

func (x *index) get(name string) *Record {
	if place, found := x.find(name); found {
		return x.records[place]
	}
	return nil
}

func (x *index) set(record *Record) {
	name := record.Name()
	if place, found := x.find(name); found {
		x.records[place] = record
		return
	}
	hash, place := x.hash(name), uint32(len(x.records))
	x.records = append(x.records, record)
	if _, taken := x.places[hash]; taken {
		// A copy, since the name shares its memory with this version's secret.
		x.collided[strings.Clone(name)] = place
	} else {
		x.places[hash] = place
	}
}

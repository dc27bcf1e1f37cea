package escrow

import (
	"encoding/binary"
	"hash/maphash"
	"iter"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/internal/records/layout"
	"github.com/tidwall/btree"
)

// A Reader looks records up by name.
type Reader interface {
	// Get returns the record or its tombstone, or nil if there never was one.
	Get(name string) *Record
}

// A Table is the in-memory map of all records. Any number of goroutines may
// read it while its owner applies commits.
//
// It evicts the tombstone of a key, which has a note after its header, and keeps only a hash of
// the name, so that a revoked key takes a small part of a live key's memory.
type Table struct {
	mu      sync.RWMutex
	byName  *index
	ordered *btree.BTreeG[*Record] // copy-on-write, so that a snapshot copies nothing
	live    map[string]int         // by kind
	evicted map[nameHash]struct{}
	seed    maphash.Seed
	commits atomic.Uint64 // how often Apply has been called
}

// NewTable returns an empty table.
func NewTable() *Table {
	byName := func(a, b *Record) bool { return a.Name() < b.Name() }
	return &Table{
		byName:  newIndex(),
		ordered: btree.NewBTreeGOptions(byName, btree.Options{NoLocks: true}),
		live:    map[string]int{},
		evicted: map[nameHash]struct{}{},
		seed:    maphash.MakeSeed(),
	}
}

// Get implements [Reader].
func (t *Table) Get(name string) *Record {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if record := t.byName.get(name); record != nil {
		return record
	}
	return t.standIn(name)
}

// A nameHash has seven bytes because a map pads a key with an empty value by one: with
// eight, each entry would take sixteen.
type nameHash [7]byte

func (t *Table) hash(name string) nameHash {
	var sum [8]byte
	binary.LittleEndian.PutUint64(sum[:], maphash.String(t.seed, name))
	return nameHash(sum[:])
}

// standIn returns a bare tombstone if one with that name was evicted, or else nil.
func (t *Table) standIn(name string) *Record {
	if _, ok := t.evicted[t.hash(name)]; !ok {
		return nil
	}
	record := NewTombstone(name, time.Unix(0, 0))
	record.version = layout.EvictedVersion
	return record
}

// View calls read with the table as of one moment, for reading records that belong
// together. If a commit comes in between, it calls read again, with a snapshot.
func (t *Table) View(read func(Reader)) {
	before := t.commits.Load()
	if read(t); t.commits.Load() != before {
		read(t.Snapshot())
	}
}

// Len returns the number of records and tombstones, and how many of them are evicted.
func (t *Table) Len() (all, evicted int) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.ordered.Len() + len(t.evicted), len(t.evicted)
}

// Count returns the number of live records whose names start with kind and a slash.
func (t *Table) Count(kind string) int {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.live[kind]
}

// Apply makes durable records visible, all at once. It skips any that is no
// newer than the one in the table, so the latest commit may be applied twice.
func (t *Table) Apply(records ...*Record) {
	t.mu.Lock()
	defer t.mu.Unlock()
	defer t.commits.Add(1)
	// The records of one commit tend to be neighbours, which BenchmarkStartUp gains from.
	var near btree.PathHint
	for _, record := range records {
		name := record.Name()
		key, old := t.byName.find(name)
		if record.version <= old.Version() {
			continue
		}
		if record.Revoked() && len(record.stored()) > layout.HeaderSize {
			t.evicted[t.hash(name)] = struct{}{}
			t.byName.remove(name)
			t.ordered.DeleteHint(record, &near)
		} else {
			if old == nil {
				delete(t.evicted, t.hash(name))
			}
			t.byName.set(key, record)
			t.ordered.SetHint(record, &near)
		}
		switch kind, _, _ := strings.Cut(name, "/"); {
		case record.Live() && !old.Live():
			t.live[kind]++
		case old.Live() && !record.Live():
			t.live[kind]--
		}
	}
}

// Snapshot returns the table as it is now, in constant time.
func (t *Table) Snapshot() *Snapshot {
	t.mu.Lock()
	defer t.mu.Unlock()
	return &Snapshot{ordered: t.ordered.Copy(), table: t}
}

// A Snapshot is a [Table] at one moment. Reading it does not block writers.
type Snapshot struct {
	ordered *btree.BTreeG[*Record]
	table   *Table
}

// Get implements [Reader]. Which tombstones are evicted is as of now.
func (s *Snapshot) Get(name string) *Record {
	if record, ok := s.ordered.Get(searchKey(name)); ok {
		return record
	}
	s.table.mu.RLock()
	defer s.table.mu.RUnlock()
	return s.table.standIn(name)
}

// Scan yields the records and tombstones whose names start with prefix and
// sort after the given name, in order. It leaves out evicted tombstones.
func (s *Snapshot) Scan(prefix, after string) iter.Seq[*Record] {
	return func(yield func(*Record) bool) {
		s.ordered.Ascend(searchKey(max(prefix, after)), func(r *Record) bool {
			return r.Name() == after || (strings.HasPrefix(r.Name(), prefix) && yield(r))
		})
	}
}

// searchKey returns a record that has only a name, for searching the tree.
func searchKey(name string) *Record { return pack(name, nil, nil) }

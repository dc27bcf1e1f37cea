package escrow

import (
	"iter"
	"strings"
	"sync"

	"github.com/tidwall/btree"
)

// A Reader looks records up by name.
type Reader interface {
	// Get returns the record or its tombstone, or nil if there never was one.
	Get(name string) *Record
}

// A Table is the in-memory map of all records. Any number of goroutines may
// read it while its owner applies commits.
type Table struct {
	mu      sync.RWMutex
	byName  *index
	ordered *btree.BTreeG[*Record] // copy-on-write, so that a snapshot copies nothing
	live    map[string]int         // by kind
}

// NewTable returns an empty table.
func NewTable() *Table {
	byName := func(a, b *Record) bool { return a.Name() < b.Name() }
	return &Table{
		byName:  newIndex(),
		ordered: btree.NewBTreeGOptions(byName, btree.Options{NoLocks: true}),
		live:    map[string]int{},
	}
}

// Get implements [Reader].
func (t *Table) Get(name string) *Record {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.byName.get(name)
}

// Count returns the number of live records whose names start with kind and a slash.
func (t *Table) Count(kind string) int {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.live[kind]
}

// Apply makes durable records visible, all at once. It skips any that is no
// newer than the one in the table, so a commit may be applied twice.
func (t *Table) Apply(records ...*Record) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, record := range records {
		old := t.byName.get(record.Name())
		if record.version <= old.Version() {
			continue
		}
		t.byName.set(record)
		t.ordered.Set(record)
		switch kind, _, _ := strings.Cut(record.Name(), "/"); {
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
	return &Snapshot{ordered: t.ordered.Copy()}
}

// A Snapshot is a [Table] at one moment. Reading it does not block writers.
type Snapshot struct {
	ordered *btree.BTreeG[*Record]
}

// Get implements [Reader].
func (s *Snapshot) Get(name string) *Record {
	record, _ := s.ordered.Get(searchKey(name))
	return record
}

// Scan yields the records and tombstones whose names start with prefix and
// sort after the given name, in order.
func (s *Snapshot) Scan(prefix, after string) iter.Seq[*Record] {
	return func(yield func(*Record) bool) {
		s.ordered.Ascend(searchKey(max(prefix, after)), func(r *Record) bool {
			return r.Name() == after || (strings.HasPrefix(r.Name(), prefix) && yield(r))
		})
	}
}

// searchKey returns a record that has only a name, for searching the tree.
func searchKey(name string) *Record { return &Record{packed: pack(name, 0)} }

package keys

import (
	"iter"
	"strings"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records"
)

// KeptPolicy returns the name of the shared policy that a key's tombstone refers to, or "".
// The table evicts tombstones, so whoever applies one must remember this for [UnusedPolicies].
func KeptPolicy(stored *escrow.Record) string {
	if _, isKey := ID(stored.Name()); isKey && len(records.Note(stored)) > 0 {
		if k, err := decodeEntry(stored); err == nil && k.ref.isShared() {
			return k.ref.name()
		}
	}
	return ""
}

// UnusedPolicies yields the steps that remove the shared policies to which nothing refers.
//
// Another node may be about to refer to one. So it is first marked as retiring, which any new
// reference undoes, and is removed only if a later table still shows the mark and no reference.
func UnusedPolicies(table *escrow.Snapshot, isKept func(name string) bool) iter.Seq2[Step, error] {
	return func(yield func(Step, error) bool) {
		used, err := usedPolicies(table)
		if err != nil {
			yield(nil, err)
			return
		}
		for seen := range table.Scan(policyPrefix, "") {
			if name := seen.Name(); seen.Live() && !used[name] && !isKept(name) && !yield(retire(seen), nil) {
				return
			}
		}
	}
}

func retire(seen *escrow.Record) Step {
	return func(tx *escrow.Tx) error {
		switch name, value := seen.Name(), seen.Value(); {
		case len(value) == 0 || tx.Get(name).Version() != seen.Version():
		case value[0] == inUse:
			tx.Put(name, append([]byte{retiring}, value[1:]...))
		default:
			tx.Set(records.NewTombstoneWith(name, []byte{format}, tx.Stamp(name)))
		}
		return nil
	}
}

func usedPolicies(table *escrow.Snapshot) (map[string]bool, error) {
	used := map[string]bool{}
	use := func(refs ...policyRef) {
		for _, ref := range refs {
			if ref.isShared() {
				used[ref.name()] = true
			}
		}
	}
	for stored := range table.Scan("", "") {
		var w Workbook
		var err error
		switch name := stored.Name(); {
		case strings.HasPrefix(name, namePrefix):
			var k entry
			k, err = decodeEntry(stored)
			use(k.ref)
		case strings.HasPrefix(name, workbookPrefix):
			err = w.decode(stored)
		case strings.HasPrefix(name, editionPrefix):
			c := reader(stored.Value())
			w.first.code(&c)
			err = c.end()
		}
		if err != nil {
			return nil, err
		}
		use(w.first.policy, w.first.replacing.policy, w.first.switched.policy)
		for _, a := range w.acts {
			use(a.policy)
		}
	}
	return used, nil
}

// IsPolicy reports whether name is that of a shared policy's record.
func IsPolicy(name string) bool { return strings.HasPrefix(name, policyPrefix) }

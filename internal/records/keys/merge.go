package keys

import (
	"bytes"
	"cmp"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records"
)

// A Merge works out, name by name, what a store must hold to have a backup's records too.
// Names must be merged in the order of [Merge.Names], with Into showing each outcome.
type Merge struct {
	From, Into escrow.Reader
	// Before is the store as the merge found it, without the backup's revocations. Nil stands for Into.
	Before escrow.Reader
	Replay *Replay
	Now    time.Time

	conflicts map[string][]Conflict // by the name of a record
	// policies are the records that the key which was merged last refers to, and the store lacks.
	policies []*escrow.Record
}

// keyRank is the last of the ranks that [mergeRank] returns.
const keyRank = 5

// mergeRank puts what takes access away before the keys, so that a store which is serving,
// or is left half restored, never has a key without its limits.
func mergeRank(name string) int {
	for rank, prefix := range []string{formatName, policyPrefix, workbookPrefix, editionPrefix} {
		if strings.HasPrefix(name, prefix) {
			return rank
		}
	}
	if _, isKey := ID(name); isKey {
		return keyRank
	}
	return keyRank - 1
}

// Names returns, in the order to merge them, the backup's names and the others that may change.
func (m *Merge) Names(backup iter.Seq[string]) []string {
	ranked := make([][]string, keyRank+1)
	for _, name := range slices.AppendSeq(append(m.Replay.Names(), formatName), backup) {
		ranked[mergeRank(name)] = append(ranked[mergeRank(name)], name)
	}
	for _, names := range ranked {
		slices.Sort(names)
	}
	return slices.Compact(slices.Concat(ranked...))
}

// Record returns the record to write under name, or nil if the store is to stay as it is.
func (m *Merge) Record(name string) (merged *escrow.Record, err error) {
	incoming, current := m.From.Get(name), m.Into.Get(name)
	delete(m.conflicts, name)
	m.policies = nil
	kind, rest, _ := strings.Cut(name, "/")
	switch kind + "/" {
	case namePrefix:
		return m.key(rest)
	case workbookPrefix:
		return m.workbook(rest)
	case editionPrefix:
		return m.edition(rest)
	case runsPrefix:
		a, b := decodeRuns(incoming, rest), decodeRuns(current, rest)
		b = b.combine(a, func(a, b int64) int64 { return max(a, b) })
		if !bytes.Equal(b.encode(), current.Value()) {
			b.Countings += a.Countings // so that an open which is being counted looks again
		}
		return m.changed(name, b.encode()), nil
	case counterPrefix:
		incoming = m.lessRuns(rest, incoming)
	case policyPrefix:
		// This also undoes the mark on a policy that a serving node is about to remove.
		if value := incoming.Value(); len(value) > 0 {
			return m.changed(name, append([]byte{inUse}, value[1:]...)), nil
		}
		return nil, nil
	}
	if name == formatName {
		return m.format(incoming, current)
	}
	if when, ok := m.Replay.revoked[name]; ok && Supersedes(escrow.NewTombstone(name, at(when)), incoming) {
		incoming = escrow.NewTombstone(name, at(when))
	}
	if incoming == nil || !Supersedes(incoming, current) {
		return nil, nil
	}
	return incoming, nil
}

// lessRuns takes from the backup's count of a key what only the store's runs hold, or returns nil if nothing
// is left. A replay counts each release alone, and those that the store counted as runs must not count twice.
func (m *Merge) lessRuns(name string, incoming *escrow.Record) *escrow.Record {
	id, isKey := ID(name)
	if !isKey || incoming == nil {
		return incoming
	}
	saved, err := Load(m.From, id)
	held, heldErr := Load(m.Into, id)
	since, count := decodeCount(incoming)
	if err != nil || heldErr != nil || saved.Counter != held.Counter || since != held.Counter.Since {
		return incoming
	}
	c := held.Counter
	surplus := ReadRuns(m.Into, c.Edition).at(c.Serial) - ReadRuns(m.From, c.Edition).at(c.Serial)
	switch {
	case c.Serial == 0 || surplus <= 0:
		return incoming
	case surplus >= count:
		return nil
	}
	return escrow.NewRecord(incoming.Name(), encodeCount(since, count-surplus), incoming.Modified())
}

// changed returns the record with that value, unless the store has it.
func (m *Merge) changed(name string, value []byte) *escrow.Record {
	if bytes.Equal(value, m.Into.Get(name).Value()) {
		return nil
	}
	return escrow.NewRecord(name, value, m.stamp(name))
}

func (m *Merge) stamp(name string) time.Time {
	when := m.Now
	if incoming := m.From.Get(name); incoming != nil {
		when = incoming.Modified()
	}
	return escrow.NewTx(m.Into, when).Stamp(name)
}

func (m *Merge) format(incoming, current *escrow.Record) (*escrow.Record, error) {
	for _, record := range []*escrow.Record{incoming, current} {
		if record != nil && CheckFormat(record) != nil {
			return nil, ErrNewerFormat
		}
	}
	all := union(secretsIn(current), secretsIn(incoming), escrow.KeySize)
	if len(all) == 0 {
		secret := escrow.NewKey()
		all = secret[:]
	}
	if bytes.Equal(all, secretsIn(current)) {
		return nil, nil
	}
	return records.NewGuard(formatName, append([]byte{format}, all...), m.stamp(formatName)), nil
}

// open returns an edition as the backup has it, with the logs' acts applied, and as the store has it.
func (m *Merge) open(prefix string) (from, into *place, err error) {
	from, into = new(place), new(place)
	err = cmp.Or(from.open(m.From, prefix), into.open(m.Into, prefix))
	isRivals := areRivals(m.Replay.claims[from.name].owner, from.book.Tenant)
	for _, a := range m.Replay.acts[from.name] {
		// Another tenant's act may take access from the backup's keys, but never give it.
		if err == nil && a.scope.covers(prefix) && (a.kind != resuming || !isRivals) {
			err = from.apply(&a)
		}
	}
	// A replayed policy becomes each key's own, so a new id must not take the edition's, which is out of date.
	from.edition.mixed = from.edition.mixed || m.Replay.changesPolicyIn(prefix, from.edition.policyAt)
	return from, into, err
}

// IsFormat reports whether name is that of the record which a merge adds even if the backup has none.
func IsFormat(name string) bool { return name == formatName }

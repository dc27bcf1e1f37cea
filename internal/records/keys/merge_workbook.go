package keys

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/escrow"
)

func (m *Merge) workbook(name string) (*escrow.Record, error) {
	from, into, err := m.open(name)
	if err != nil {
		return nil, err
	}
	b, stored := &into.book, m.Into.Get(workbookPrefix+name)
	b.first = into.edition
	before := b.encode()
	claim := m.Replay.claims[name]
	b.Tenant = cmp.Or(b.Tenant, from.book.Tenant, claim.owner)
	b.Editions, b.ids = max(b.Editions, from.book.Editions, claim.editions), max(b.ids, from.book.ids)
	b.recorded, b.nested = max(b.recorded, from.book.recorded), b.nested || from.book.nested || claim.nested
	b.first = mergeEditions(from, into)
	acts := slices.DeleteFunc(from.book.acts, func(a act) bool { return !a.lasts(name) })
	if other := cmp.Or(from.book.Tenant, claim.owner); areRivals(other, b.Tenant) {
		conflict := Conflict{Kind: OtherOwner, Prefix: name, Tenant: other, StoreTenant: b.Tenant}
		m.noteConflict(workbookPrefix+name, conflict)
		acts = nil // the backup's keys come with them applied
	}
	for _, a := range append(acts, m.Replay.acts[name]...) {
		if !m.shows(b, name, a) {
			b.acts, b.clock = append(b.acts, a), max(b.clock, a.at)
		}
	}
	slices.SortStableFunc(b.acts, func(x, y act) int { return cmp.Compare(x.at, y.at) })
	if stored != nil && bytes.Equal(before, b.encode()) {
		return nil, nil
	}
	into.abandonReplacement()
	b.clock, b.first.replacing = max(b.clock, from.book.clock), replacement{}
	return m.markImported(name, b), nil
}

// shows reports whether the store already has the effect of an act.
func (m *Merge) shows(b *Workbook, workbook string, a act) bool {
	if slices.ContainsFunc(b.acts, func(held act) bool { return held.outdates(a) }) {
		return true
	}
	var p place
	if a.lasts(workbook) || p.open(m.Into, a.scope.Prefix) != nil || !a.scope.isOneEdition(&p) {
		return false
	}
	if a.kind == revoking {
		return p.edition.revokedAt >= a.at
	}
	return p.edition.toggledAt >= a.at
}

// markImported returns the record of a workbook whose next sweep must count its keys again.
func (m *Merge) markImported(workbook string, b *Workbook) *escrow.Record {
	b.clock++
	b.imported, b.changedAt = true, b.clock
	return m.changed(workbookPrefix+workbook, b.encode())
}

// Import returns the records that must be committed together with the key or edition that was merged last: its
// workbook's, so that a sweep counts it, its edition's, if that ends a replacement, and a replayed policy's.
func (m *Merge) Import(merged *escrow.Record) (with []*escrow.Record, err error) {
	with = m.policies
	prefix, ok := strings.CutPrefix(merged.Name(), editionPrefix)
	id, isKey := ID(merged.Name())
	if isKey {
		prefix, ok = escrow.Prefix(id), true
	}
	name, _ := WorkbookOf(prefix)
	if !ok || m.Into.Get(workbookPrefix+name) == nil {
		return with, nil
	}
	var held Workbook
	from, into, err := m.open(prefix)
	if err = cmp.Or(err, held.decode(m.Into.Get(workbookPrefix+name))); err != nil {
		return nil, err
	}
	b := &into.book
	// Like any other change, this ends a replacement, whose switch could otherwise undo it.
	if into.abandonReplacement(); b.replacements != held.replacements && prefix == name {
		b.first = into.edition
	} else if b.replacements != held.replacements && isKey {
		with = append(with, m.changed(editionPrefix+prefix, into.edition.encode()))
	}
	// Format 1 did not count a workbook's ids, and a sweep does not see the tombstones that a merge writes.
	if isKey && m.Into.Get(merged.Name()) == nil && from.book.ids == 0 {
		if k, _ := decodeEntry(merged); k.hasHistory() { // otherwise its first put counts it
			b.ids += hasPath(id)
		}
	}
	// The store's next act must come after every time that the backup brings.
	b.clock = max(b.clock, from.book.clock)
	if isKey {
		b.clock = max(b.clock, merged.Modified().UnixNano())
	}
	return append(with, m.markImported(name, b)), nil
}

func (m *Merge) edition(prefix string) (*escrow.Record, error) {
	from, into, err := m.open(prefix)
	if err != nil {
		return nil, err
	}
	merged := mergeEditions(from, into)
	if into.recorded && bytes.Equal(merged.encode(), into.edition.encode()) {
		return nil, nil
	}
	// The store's acts are applied when the edition is read, to what the backup brings too.
	if !into.recorded {
		merged = mergeEditions(from, &place{book: into.book})
	}
	merged.replacing = replacement{} // see [Merge.Import]
	return m.changed(editionPrefix+prefix, merged.encode()), nil
}

// mergeEditions keeps the store's policy, unless the backup has a later state of the very same
// edition. The keys that the backup brings then keep theirs as their own.
func mergeEditions(from, into *place) edition {
	a, e := &from.edition, into.edition
	e.lastSerial = max(e.lastSerial, a.lastSerial)
	if areRivals(from.book.Tenant, into.book.Tenant) {
		// The keys bring their own policies and revocations. A suspension can be kept only for the whole edition.
		if a.suspended && !e.suspended {
			e.toggledAt, e.suspended = max(e.toggledAt, a.toggledAt, into.book.clock), true
		}
		return e
	}
	if a.toggledAt > e.toggledAt {
		e.toggledAt, e.suspended = a.toggledAt, a.suspended
	}
	if !into.recorded {
		e.claimedAt = a.claimedAt // also of an edition that has no key yet, so that its seal can go on
	}
	isLater := a.claimedAt != 0 && a.claimedAt == e.claimedAt && a.editedAt > e.editedAt
	if a.hasPolicy && (!e.hasPolicy || isLater) {
		e.policy, e.hasPolicy, e.claimedAt = a.policy, true, cmp.Or(e.claimedAt, a.claimedAt)
		e.policyAt, e.editedAt, e.replacedAt = a.policyAt, a.editedAt, a.replacedAt
		e.mixed, e.wrapped = e.mixed || a.mixed, e.wrapped || a.wrapped
	}
	e.revokedAt, e.hasRevoked = max(e.revokedAt, a.revokedAt), e.hasRevoked || a.hasRevoked
	return e
}

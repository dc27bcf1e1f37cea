package keys

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records"
)

// A Step is one item of a sweep's work. It reads the table afresh, so it may run late, twice,
// or on two nodes at once, and any number may share a transaction.
type Step func(*escrow.Tx) error

// BeginSweep returns the step that must be committed before [Sweep] is planned, or nil. Writing a
// workbook of format 1 anew keeps out the last writes of a node that knows only that format.
func BeginSweep(table escrow.Reader, workbook string, now time.Time) Step {
	stored := table.Get(workbookPrefix + workbook)
	var w Workbook
	expired := w.decode(stored) == nil && w.replacements > 0 && !now.Before(at(w.clock).Add(replacementLifetime))
	switch {
	case expired:
		return func(tx *escrow.Tx) error { return requestSweep(tx, workbook) }
	case isFormat1Workbook(stored):
		// Its clock stays, since listings show that as the time of its last change.
		return func(tx *escrow.Tx) error { return update(tx, workbook, func(*writing) {}) }
	}
	return nil
}

// requestSweep marks a workbook as needing one.
func requestSweep(tx *escrow.Tx, workbook string) error {
	return update(tx, workbook, func(w *writing) { w.needSweep() })
}

// update changes an edition, or its workbook, for no caller.
func update(tx *escrow.Tx, prefix string, change func(*writing)) error {
	w := &writing{tx: tx}
	if err := w.open(tx, prefix); err != nil {
		return err
	}
	change(w)
	return w.save()
}

// Sweep yields the steps that bring every record of a workbook up to its acts, as table shows
// them: revoked keys become tombstones, staged keys take their place or go, and records of
// format 1 are rewritten. No step changes what a reader sees, so a sweep may stop anywhere.
// The steps must be committed in order.
func Sweep(table *escrow.Snapshot, workbook string) iter.Seq2[Step, error] {
	return func(yield func(Step, error) bool) {
		var seen place
		if err := seen.open(table, workbook); err != nil || !seen.book.unswept() {
			if err != nil {
				yield(nil, err)
			}
			return
		}
		scope := Scope{Prefix: workbook}
		prefixes, err := scope.prefixes(table)
		if err != nil {
			yield(nil, err)
			return
		}
		total := tally{}
		for _, prefix := range prefixes {
			step, err := sweepEdition(table, prefix, &total)
			if (step != nil || err != nil) && !yield(step, err) {
				return
			}
		}
		if seen.book.imported && !yield(correctTotals(&seen, total), nil) {
			return
		}
		p := place{table: table}
		for id, stored := range scope.ownRecords(table, "") {
			// A damaged record is refused when it is read, and must not hold up the others.
			if k, err := p.resolveAt(id, stored); err != nil || p.isSwept(id, stored, k) {
				continue
			}
			if !yield(func(tx *escrow.Tx) error { _, err := sweepKey(tx, id); return err }, nil) {
				return
			}
		}
		yield(finishSweep(&seen), nil)
	}
}

// isSwept reports whether a key's record already holds k, its resolved form.
func (p *place) isSwept(id string, stored *escrow.Record, k entry) bool {
	if k.revoked.created != 0 || p.lacksSerial(id, &k) || p.couldFollow(&k) ||
		(!k.ref.isShared() && len(k.ref) > maxInlinePolicy) {
		return false
	}
	swept := k.encode(id)
	return swept.Live() == stored.Live() && bytes.Equal(swept.Value(), stored.Value()) && !k.format1
}

func (p *place) lacksSerial(id string, k *entry) bool {
	return k.live() && k.serial == 0 && hasPath(id) == 1
}

func (p *place) couldFollow(k *entry) bool {
	return k.live() && k.ownSince != 0 && p.edition.hasPolicy && k.tenant == p.book.Tenant &&
		k.ref.sum() == p.edition.policy.sum()
}

// sweepKey writes the record of id as it resolves, and reports whether that removed a revoked key.
func sweepKey(tx *escrow.Tx, id string) (removed bool, err error) {
	stored := tx.Get(Name(id))
	if stored == nil || len(records.Note(stored)) > 0 {
		return false, nil
	}
	w := &writing{tx: tx, place: place{table: tx}}
	k, err := w.resolveAt(id, stored)
	if err != nil || w.isSwept(id, stored, k) {
		return false, err
	}
	removed = k.revoked.created != 0
	if w.couldFollow(&k) {
		k.ownPolicy = ownPolicy{}
	}
	if w.lacksSerial(id, &k) {
		k.serial = w.nextSerial(id)
		if err := w.save(); err != nil {
			return false, err
		}
	}
	useFormat2(tx)
	k.tenant = cmp.Or(k.tenant, w.book.Tenant)
	return removed, w.store(id, &k)
}

// A tally is what the keys of an imported edition or workbook really come to.
type tally struct {
	live           Usage
	ids, newest    int64
	wrapped        bool
	hasRevoked     bool
	foreign        bool
	policies       map[[sha256.Size]byte]int
	commonest      policyRef
	commonestCount int
}

func (p *place) tally(table *escrow.Snapshot) (t tally) {
	t.policies = map[[sha256.Size]byte]int{}
	for id, stored := range (Scope{Prefix: p.prefix, Exact: true}).ownRecords(table, "") {
		k, err := p.resolve(stored)
		if t.ids, t.newest = t.ids+hasPath(id), max(t.newest, k.updated); err != nil || !k.live() {
			t.hasRevoked = true
			continue
		}
		t.live = t.live.plus(k.usage(id))
		t.foreign = t.foreign || p.isForeign(&k)
		if t.wrapped = t.wrapped || len(k.recipients) > 0; k.ownSince == 0 || p.isForeign(&k) {
			continue
		}
		sum := k.ref.sum()
		if t.policies[sum]++; t.policies[sum] > t.commonestCount {
			t.commonest, t.commonestCount = k.ref, t.policies[sum]
		}
	}
	return t
}

// sweepEdition returns the step that stores an edition with its acts applied, or nil if it shows
// them already. An imported one is also counted, and takes the commonest policy of its keys.
func sweepEdition(table *escrow.Snapshot, prefix string, total *tally) (Step, error) {
	var seen place
	if err := seen.open(table, prefix); err != nil {
		return nil, err
	}
	if !seen.book.imported && seen.edition.replacing.id == 0 && !seen.needsSaving() {
		return nil, nil
	}
	var t tally
	if seen.book.imported {
		t = seen.tally(table)
		total.live, total.ids = total.live.plus(t.live), total.ids+t.ids
	}
	return func(tx *escrow.Tx) error {
		return update(tx, prefix, func(w *writing) {
			e := &w.edition
			if !tx.Now().Before(at(e.replacing.id).Add(replacementLifetime)) {
				w.abandonReplacement()
			}
			// Writes since the snapshot have moved the counts correctly, so only the error is taken out.
			// After an act that no longer holds, and the next sweep counts again.
			if !seen.book.imported || w.book.changedAt != seen.book.changedAt || e.countedAt == w.book.changedAt {
				return
			}
			e.live, e.countedAt = e.live.plus(t.live).minus(seen.edition.live), w.book.changedAt
			w.book.clock = max(w.book.clock, t.newest)
			if !e.hasPolicy && t.live.Keys > 0 {
				e.policy, e.hasPolicy, e.policyAt = t.commonest, true, w.book.clock
			}
			e.wrapped, e.hasRevoked = e.wrapped || t.wrapped, e.hasRevoked || t.hasRevoked
			e.mixed, w.book.foreign = e.mixed || t.foreign, w.book.foreign || t.foreign
			for sum := range t.policies {
				e.mixed = e.mixed || sum != e.policy.sum()
			}
		})
	}, nil
}

// needsSaving reports whether an act that a sweep drops, or an abandoned replacement, has changed the edition.
func (p *place) needsSaving() bool {
	if p.prefix == p.name {
		return true
	}
	stored := p.table.Get(editionPrefix + p.prefix).Value()
	var old edition
	c := reader(stored)
	old.code(&c)
	return !bytes.Equal(stored, p.edition.encode()) && (old.replacing.id != 0 ||
		slices.ContainsFunc(p.book.acts, func(a act) bool { return !a.lasts(p.name) && a.scope.covers(p.prefix) }))
}

func correctTotals(seen *place, total tally) Step {
	return func(tx *escrow.Tx) error {
		return update(tx, seen.name, func(w *writing) {
			if b := &w.book; b.changedAt == seen.book.changedAt && b.countedAt != b.changedAt {
				b.live, b.countedAt = b.live.plus(total.live).minus(seen.book.live), b.changedAt
				b.ids = max(b.ids, total.ids)
			}
		})
	}
}

// finishSweep drops the acts that every record now shows.
func finishSweep(seen *place) Step {
	return func(tx *escrow.Tx) error {
		return update(tx, seen.name, func(w *writing) {
			b := &w.book
			if b.imported && b.changedAt != seen.book.changedAt {
				return // a restore may have brought records that need the acts
			}
			acts := b.acts
			b.acts, b.imported, b.sweptAt = nil, false, max(b.sweptAt, seen.book.changedAt)
			for _, a := range acts {
				if a.at > b.sweptAt || a.lasts(w.name) {
					b.addAct(a)
				}
			}
		})
	}
}

// SweepDue returns the workbook that a record stands for, if it is a workbook's, and when
// that needs a sweep. The zero time means never.
func SweepDue(stored *escrow.Record) (workbook string, due time.Time, ok bool) {
	var w Workbook
	switch {
	case !strings.HasPrefix(stored.Name(), workbookPrefix) || w.decode(stored) != nil:
		return "", due, false
	case w.unswept():
		due = at(1)
	case w.replacements > 0:
		due = at(w.clock).Add(replacementLifetime)
	}
	return strings.TrimPrefix(stored.Name(), workbookPrefix), due, true
}

// IsUnswept reports whether stored, which may be nil, is the record of a workbook that needs a sweep now.
func IsUnswept(stored *escrow.Record) bool {
	if stored == nil {
		return false
	}
	_, due, _ := SweepDue(stored)
	return due.Equal(at(1))
}

// Unswept yields the workbooks that need a sweep now.
func Unswept(table *escrow.Snapshot) iter.Seq[string] {
	return func(yield func(string) bool) {
		for stored := range table.Scan(workbookPrefix, "") {
			if IsUnswept(stored) && !yield(strings.TrimPrefix(stored.Name(), workbookPrefix)) {
				return
			}
		}
	}
}

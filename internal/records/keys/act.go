package keys

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/posture"
)

// maxWaitingActs bounds the work of reading a key whose workbook has not been swept. A change
// of policy waits for a sweep at this many, and another act on nested editions at twice as many.
const maxWaitingActs = 32

var (
	// ErrUnswept means that a change must wait until its workbook has been swept.
	ErrUnswept = errors.New("the workbook has not been swept")
	// ErrSurveyAgain means that a policy has changed since the [Survey] of an edit.
	ErrSurveyAgain = errors.New("the survey is out of date")
)

// A Scope is a prefix with its editions, or with Exact that one edition alone.
type Scope struct {
	Prefix string
	Exact  bool
}

func (s Scope) covers(prefix string) bool {
	for edition := 0; edition != 1; prefix, edition = escrow.SplitEdition(prefix) {
		if prefix == s.Prefix || s.Exact {
			return prefix == s.Prefix
		}
	}
	return false
}

// String names the scope in the audit trail.
func (s Scope) String() string {
	if s.Exact {
		return editionPrefix + s.Prefix
	}
	return workbookPrefix + s.Prefix
}

// ParseScope is the inverse of [Scope.String].
func ParseScope(text string) (Scope, bool) {
	if prefix, ok := strings.CutPrefix(text, editionPrefix); ok {
		return Scope{Prefix: prefix, Exact: true}, true
	}
	prefix, ok := strings.CutPrefix(text, workbookPrefix)
	return Scope{Prefix: prefix}, ok
}

// Covers reports whether the key with that id is in the scope.
func (s Scope) Covers(id string) bool { return s.covers(escrow.Prefix(id)) }

// RecordName names the record that every act on the scope writes.
func (s Scope) RecordName() string {
	name, _ := WorkbookOf(s.Prefix)
	return workbookPrefix + name
}

// The kinds of act, as they are stored.
const (
	revoking int64 = iota + 1
	suspending
	resuming
	replacingPolicy
	editing
)

// An act is a change to every key in a scope. It is stored once, in the workbook's
// record, and applied to an edition or a key whenever that is read.
type act struct {
	kind, at int64
	scope    Scope
	policy   policyRef // the new policy, or the edit
}

func (a *act) code(c *codec) {
	c.numbers(&a.kind, &a.at)
	c.text(&a.scope.Prefix)
	c.flags(&a.scope.Exact)
	c.bytes((*[]byte)(&a.policy))
}

func (a *act) changesPolicy() bool { return a.kind >= replacingPolicy }

// lasts reports an act that outlives a sweep, because it also holds for editions that are
// claimed later, or that a restore brings.
func (a *act) lasts(workbook string) bool {
	return !a.changesPolicy() && a.scope == Scope{Prefix: workbook}
}

// outdates reports whether a leaves nothing of the effect of an earlier act.
func (a *act) outdates(earlier act) bool {
	return a.scope == earlier.scope && !a.changesPolicy() && !earlier.changesPolicy() &&
		(a.kind == revoking) == (earlier.kind == revoking) && earlier.at <= a.at
}

// apply brings the edition up to an act. Doing so twice changes nothing.
func (p *place) apply(a *act) error {
	e := &p.edition
	switch {
	case a.kind == suspending || a.kind == resuming:
		if a.at > e.toggledAt {
			e.suspended, e.toggledAt = a.kind == suspending, a.at
		}
		return nil
	case a.kind == revoking && a.at > e.revokedAt:
		e.revokedAt, e.hasRevoked, e.live = a.at, e.hasRevoked || e.hasPolicy, Usage{}
	case a.changesPolicy() && a.at > e.policyAt:
		e.policyAt = a.at
		if e.live.Keys == 0 && !p.book.imported {
			break // the ids of a revoked edition keep the policy that they had
		}
		if e.editedAt = a.at; a.kind == replacingPolicy {
			e.policy, e.hasPolicy, e.replacedAt, e.mixed = a.policy, true, a.at, false
		} else if e.hasPolicy {
			edited, err := p.edited(e.policy, a.policy)
			if err != nil {
				return err
			}
			e.policy = edited.encoded
		}
	}
	if e.replacing.id < a.at {
		p.abandonReplacement()
	}
	return nil
}

// Revoke revokes every key in the surveyed scope, and returns how many there were. If the
// survey lists them, their bytes go in the same commit.
func (s *Survey) Revoke(tx *escrow.Tx, caller posture.Identity) (int, error) {
	w, count, err := s.begin(tx, caller)
	if w == nil {
		return 0, err
	}
	if s.isOneEdition(&w.place) {
		w.book.live = w.book.live.minus(w.edition.live)
	} else if s.Prefix == w.name {
		w.book.live = Usage{}
	} else {
		w.book.imported = true // so that the sweep counts what is left
	}
	if err := s.commit(w, act{kind: revoking}); err != nil {
		return 0, err
	}
	swept := 0
	for _, key := range s.Listed {
		if err == nil && s.fitsOneCommit() {
			var removed bool
			if removed, err = sweepKey(tx, key.ID); removed {
				swept++
			}
		}
	}
	if err != nil || (swept == count && !w.book.imported && w.book.replacements == 0) {
		return count, err
	}
	return count, requestSweep(tx, w.name)
}

// Suspend suspends or resumes the surveyed scope, and returns how many keys it has.
func (s *Survey) Suspend(tx *escrow.Tx, caller posture.Identity, suspend bool) (int, error) {
	w, count, err := s.begin(tx, caller)
	if w == nil {
		return 0, err
	}
	if suspend {
		return count, s.commit(w, act{kind: suspending})
	}
	return count, s.commit(w, act{kind: resuming})
}

// SetPolicy replaces the policy of every key in the surveyed scope, and returns how many there are.
func (s *Survey) SetPolicy(tx *escrow.Tx, caller posture.Identity, policy *Policy) (int, error) {
	return s.changePolicy(tx, caller, act{kind: replacingPolicy, policy: policy.encoded})
}

// EditPolicy is like [Survey.SetPolicy], for an edit that has passed [Survey.Try].
func (s *Survey) EditPolicy(tx *escrow.Tx, caller posture.Identity, edit *Edit) (int, error) {
	return s.changePolicy(tx, caller, act{kind: editing, policy: edit.encoded})
}

func (s *Survey) changePolicy(tx *escrow.Tx, caller posture.Identity, a act) (int, error) {
	w, count, err := s.begin(tx, caller)
	switch {
	case count == 0:
		return 0, err
	case a.kind == editing && w.book.editedAt != s.editedAt:
		return 0, ErrSurveyAgain
	case len(w.book.acts) >= maxWaitingActs:
		return 0, ErrUnswept
	}
	w.book.editedAt = w.tick(0)
	return count, s.commit(w, a)
}

// begin returns nil if the scope's edition has never been given out. One that has may lack a record, if a restore
// has kept only its number. An act must hold there too, since a put or another restore can bring it keys.
func (s *Survey) begin(tx *escrow.Tx, caller posture.Identity) (w *writing, count int, err error) {
	s.At = time.Time{}
	if w, err = write(tx, caller, s.Prefix); err != nil || (!w.recorded && !w.isGivenOut()) {
		return nil, 0, err
	}
	count, known := s.countIn(&w.place)
	if !known {
		count = s.keys
	}
	s.Owner = w.book.Tenant
	return w, count, nil
}

// commit applies an act to the edition at hand, and leaves it in the workbook for any others.
func (s *Survey) commit(w *writing, a act) (err error) {
	a.scope, a.at = s.Scope, w.tick(s.newest)
	s.At = at(a.at)
	concernsOthers := !s.isOneEdition(&w.place) || (a.changesPolicy() && w.isMixed())
	if err := w.apply(&a); err != nil {
		return err
	}
	if !concernsOthers && !a.lasts(w.name) {
		return w.save()
	}
	if !a.lasts(w.name) && len(w.book.acts) >= 2*maxWaitingActs {
		return ErrUnswept
	}
	if a.policy, err = a.policy.keep(w.tx, w.book.Tenant); err != nil {
		return err
	}
	if w.book.addAct(a); !a.lasts(w.name) {
		w.book.changedAt = a.at
	}
	return w.save()
}

func (w *Workbook) addAct(a act) {
	// A waiting change of policy passes over the editions that an earlier revocation emptied, so that one stays.
	kept := 0
	for i := range w.acts {
		if a.kind == revoking && w.acts[i].changesPolicy() {
			kept = i + 1
		}
	}
	w.acts = slices.Concat(w.acts[:kept], slices.DeleteFunc(w.acts[kept:], a.outdates), []act{a})
}

// HasAct reports whether the table shows a revocation or a suspension of scope at that time.
func HasAct(table escrow.Reader, scope Scope, when int64) bool {
	var p place
	return p.open(table, scope.Prefix) == nil && (p.edition.revokedAt == when || p.edition.toggledAt == when)
}

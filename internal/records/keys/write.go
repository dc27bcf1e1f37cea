package keys

import (
	"bytes"
	"cmp"
	"crypto/subtle"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
)

// A Mode says what [Put] does about a key that is, or was, under the id.
type Mode int

const (
	// Create refuses an id that has a key.
	Create Mode = iota
	// CreateOrRepeat also accepts the very key that the id has.
	CreateOrRepeat
	// Overwrite replaces a key.
	Overwrite
	// Force also accepts a key that was revoked under the id. It is for a program's own escrow.
	Force
)

// Put escrows record's Lane, Key, Recipients, Meta and Policy under id, and returns the
// owner. With a nil Policy an id keeps the one that it has, or had when it was revoked.
// A repeat of the id's last write changes nothing.
func Put(tx *escrow.Tx, caller posture.Identity, id string, record Record, mode Mode) (owner string, err error) {
	w, err := claim(tx, caller, escrow.Prefix(id))
	if err != nil {
		return "", err
	}
	k, err := w.load(id)
	if err != nil {
		return "", err
	}
	next := record.material()
	same, err := w.checkPut(id, &k, &next, record.Lane, mode)
	if err != nil || (same && (record.Policy == nil || bytes.Equal(k.asked, next.asked))) {
		return w.book.Tenant, err
	}
	before, policy := k.usage(id), record.Policy
	if policy == nil && k.wasRevoked() && k.ownSince == 0 && w.awaitsPolicy() && record.Lane == "" && mode != Force {
		return "", ErrUnswept // a tombstone of format 1 kept no policy, so the id takes its edition's
	}
	if !k.hasHistory() {
		policy = cmp.Or(policy, defaultPolicy)
		w.book.ids += hasPath(id)
	}
	k.tenant, k.lane, k.updated = w.book.Tenant, record.Lane, w.tick(k.updated)
	if same {
		k.asked = next.asked // its count of releases and its grants stay
	} else {
		next.created, next.serial = k.updated, w.nextSerial(id)
		k.material = next
		w.edition.wrapped = len(next.recipients) > 0 || (w.edition.wrapped && w.edition.live.Keys > 0)
	}
	return w.book.Tenant, w.change(id, &k, before, policy)
}

func (r *Record) material() material {
	return material{
		key: r.Key, recipients: r.Recipients, meta: r.Meta, origin: originOf(r.Recipients), asked: r.Policy.tag(),
	}
}

// checkPut reports whether next is the key that the id has, or why it may not be put there.
func (w *writing) checkPut(id string, k *entry, next *material, lane string, mode Mode) (same bool, err error) {
	same = k.live() && k.isSame(next)
	switch {
	case k.live() && w.isForeign(k):
		return false, foreignKeyRefusal(id)
	case k.live() && k.lane != lane:
		return false, fault.Conflict("the id %.200q is in use by another lane", id)
	case k.live() && (mode == Create || (mode == CreateOrRepeat && !same)):
		return false, fault.Conflict("the key %.200q exists: take a new edition, or set replace to overwrite it", id)
	case !same && mode != Force && len(k.fingerprints) > maxFingerprints:
		return false, fault.Conflict("so many keys have been revoked under %.200q that it takes no more: "+
			"seal a new edition", id)
	case !same && mode != Force && useFormat2(w.tx).find(k.fingerprints, id, next):
		return false, fault.Revoked(
			"this key was revoked under %.200q, or a copy of it ungranted, and that is final: make a new key", id)
	}
	return same, nil
}

func (m *material) isSame(other *material) bool {
	return subtle.ConstantTimeCompare(m.key, other.key) == 1 && bytes.Equal(m.origin, other.origin)
}

// hasPath returns 1 for the id of a workbook's file, and 0 for a bare id such as a blob's.
func hasPath(id string) int64 {
	if escrow.Prefix(id) == id {
		return 0
	}
	return 1
}

func (w *writing) nextSerial(id string) int64 {
	w.edition.lastSerial += hasPath(id)
	return w.edition.lastSerial * hasPath(id)
}

// load returns what is under id, with the fingerprints of a key that its edition has revoked.
func (w *writing) load(id string) (entry, error) {
	k, err := w.resolve(w.tx.Get(Name(id)))
	if k.revoked.created != 0 {
		k.takeFingerprints(useFormat2(w.tx), id)
	}
	k.tenant = cmp.Or(k.tenant, w.book.Tenant)
	return k, err
}

// change writes one changed key, which took before until now, and its edition. A policy that is
// not nil becomes the key's, and the edition's too if that has none yet.
func (w *writing) change(id string, k *entry, before Usage, policy *Policy) (err error) {
	if e := &w.edition; policy != nil {
		if !e.hasPolicy && !w.awaitsPolicy() {
			e.policy, e.hasPolicy, e.policyAt = policy.encoded, true, k.updated
		}
		if k.ownPolicy = (ownPolicy{}); !e.hasPolicy || e.policy.sum() != policy.sum || k.tenant != w.book.Tenant {
			k.ownPolicy, e.mixed = ownPolicy{ref: policy.encoded, ownSince: k.updated}, true
		}
	}
	w.add(k.usage(id).minus(before))
	w.edition.hasRevoked = w.edition.hasRevoked || !k.live()
	w.abandonReplacement()
	if err := w.store(id, k); err != nil {
		return err
	}
	return w.save()
}

// store writes a key's record alone.
func (w *writing) store(id string, k *entry) (err error) {
	if k.revoked.created != 0 {
		k.takeFingerprints(useFormat2(w.tx), id)
	}
	if k.stagedFor != w.edition.replacing.id {
		k.stagedFor = 0
	}
	if k.ref, err = k.ref.keep(w.tx, k.tenant); err == nil {
		w.tx.Set(k.encode(id))
	}
	return err
}

// Save writes back the Recipients, Meta and Policy of a record that [Load] returned.
func Save(tx *escrow.Tx, id string, record *Record) error {
	_, err := edit(tx, id, func(k *entry) *Policy {
		// A removed copy must not return with the sealer's retry, or with a backup.
		var removed [][]byte
		for old := range k.recipients.All() {
			hasRoom := old.AddedBy == "" || len(k.fingerprints) < maxGrantFingerprints
			if hasRoom && record.Recipients.Find(old.DID) == nil {
				removed = append(removed, old.part())
			}
		}
		k.fingerprints = useFormat2(tx).add(k.fingerprints, id, removed...)
		k.recipients, k.meta = record.Recipients, record.Meta
		return record.Policy
	})
	return err
}

// Revoke leaves a tombstone in place of the key, and reports whether there was one.
func Revoke(tx *escrow.Tx, caller posture.Identity, id string) (bool, error) {
	if _, err := KeyOwner(tx, caller, id); err != nil {
		return false, err
	}
	if stored := tx.Get(Name(id)); stored.Live() && isDamaged(stored) {
		tx.Revoke(Name(id))
		return true, nil
	}
	found, err := edit(tx, id, func(k *entry) *Policy {
		k.revoke(k.updated)
		return nil
	})
	if err == nil && !found {
		// A key that its edition has revoked gets its tombstone now, and so its audit line.
		_, err = sweepKey(tx, id)
	}
	return found, err
}

// edit changes the live key with that id, and reports whether there is one. Apply returns its new policy, or nil.
func edit(tx *escrow.Tx, id string, apply func(*entry) *Policy) (bool, error) {
	w := &writing{tx: tx}
	if err := w.open(tx, escrow.Prefix(id)); err != nil {
		return false, err
	}
	k, err := w.load(id)
	if err != nil || !k.live() {
		return false, err
	}
	before := k.usage(id)
	k.updated = w.tick(k.updated)
	return true, w.change(id, &k, before, apply(&k))
}

// CheckReserved refuses a write into an edition that has been revoked, or lost, since it was claimed.
func CheckReserved(table escrow.Reader, prefix string) error {
	var p place
	if err := p.open(table, prefix); err != nil {
		return err
	}
	if p.recorded && p.edition.revokedAt > p.edition.claimedAt {
		return RevokedMeanwhile(prefix)
	}
	// The seal's earlier keys are gone with the record, and so is any trace of a revocation.
	if p.isLost() {
		return fault.Conflict("%.200q is not reserved, or a restore has lost it: seal again", prefix)
	}
	return nil
}

// TakesPolicyOf reports whether a key that is put under id with no policy takes that of the key it follows.
// A live key does not, so that a repeat changes nothing. A revoked id keeps its own, unless the followed
// key was written with a policy.
func TakesPolicyOf(table escrow.Reader, id, followed string) bool {
	stored := table.Get(Name(id))
	if stored == nil {
		return true
	}
	p := place{table: table}
	switch own, err := p.resolveAt(id, stored); {
	case err != nil || own.live():
		return false
	case !own.hasHistory(): // It holds only fingerprints or a staged key, so it has no policy to keep.
		return true
	}
	k, err := p.resolveAt(followed, table.Get(Name(followed)))
	return err == nil && len(k.asked) > 0
}

// RevokedMeanwhile is the error of a seal that a revocation has overtaken.
func RevokedMeanwhile(prefix string) error {
	return fault.Revoked("%.200q was revoked while its keys were being escrowed", prefix)
}

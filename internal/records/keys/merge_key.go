package keys

import (
	"bytes"
	"cmp"

	"github.com/keyturn/keyturn/escrow"
)

// key chooses between the store's state of an id and the backup's, and then takes from the chosen one
// whatever the other, or a log, knows to be revoked or ungranted.
func (m *Merge) key(id string) (*escrow.Record, error) {
	from, into, err := m.open(escrow.Prefix(id))
	if err != nil {
		return nil, err
	}
	stored := m.Into.Get(Name(id))
	current, err := into.resolve(stored)
	if err != nil {
		return nil, err
	}
	incoming, err := m.bring(id, from, into)
	if err != nil {
		return nil, err
	}
	saved, _ := (&place{table: m.From}).resolveAt(id, m.From.Get(Name(id))) // without the logs or the store's acts
	takesIncoming := m.prefersIncoming(id, &incoming, &current)
	s := secretsIn(m.Into.Get(formatName))
	for _, side := range []*entry{&current, &incoming} {
		// Whether a key that has been put again was revoked, or only overwritten, is for [Merge.recorded] to say.
		if !current.isSame(&side.revoked) && !incoming.isSame(&side.revoked) {
			side.takeFingerprints(s, id)
		}
		side.revoked = material{}
	}
	// The store's record knows which keys were revoked under the id. A later revocation only seems to
	// cover the backup's key, which was overwritten before it. Format 1 recorded neither.
	if saved.live() && !saved.format1 && cmp.Or(current.created, current.revokedAt) > saved.created &&
		(current.live() || len(current.fingerprints) > 0) {
		incoming.fingerprints = saved.fingerprints
	}

	k, other := current, incoming
	if takesIncoming {
		k, other = incoming, current
	}
	if k.wasRevoked() && other.live() {
		if k.format1 {
			k.tenant, k.lane, k.ownPolicy = other.tenant, other.lane, other.ownPolicy
		}
		if len(k.fingerprints) == 0 || other.format1 {
			k.fingerprints = s.add(k.fingerprints, id, other.parts()...)
		}
	} else if k.created == other.created {
		k.serial = cmp.Or(current.serial, incoming.serial)
		k.ungrantLike(&other, s, id)
	}
	if k.drops(&current) {
		m.noteKey(Displaced, id, &current)
	}
	if k.drops(&saved) || (stored == nil && saved.live() && !k.live() && into.isForeign(&saved)) {
		m.noteKey(LeftOut, id, &saved)
	}
	if saved.live() && k.created <= saved.created {
		since := saved.updated
		if stored != nil {
			since = max(since, current.updated)
		}
		if err := m.Replay.applyPolicies(into, &k, id, since); err != nil {
			return nil, err
		}
	}
	m.Replay.applyTo(&k, id, m.From.Get(Name(id)))
	recorded := m.recorded(id, s)
	if k.live() && len(recorded) > 0 {
		m.removeRecorded(id, &k, &other, recorded, s)
	}
	if k.live() && m.Replay.hasShut(into, &k, id, saved.updated) {
		m.noteKey(Shut, id, &k)
	}
	learned := union(other.fingerprints, recorded, fingerprintSize)
	k.takeFingerprints(s, id)
	k.fingerprints = union(current.fingerprints, union(k.fingerprints, learned, fingerprintSize), fingerprintSize)
	k.revokedAt, k.hadTombstone = max(k.revokedAt, other.revokedAt), current.hadTombstone
	k.stagedFor, k.staged = current.stagedFor, current.staged

	switch {
	case stored != nil && sameEntry(k, current, id):
		return nil, nil
	case stored != nil:
		k.updated = max(k.updated, stored.Modified().UnixNano()+1)
	case k.hasHistory(): // It is new to the store, and keeps its own time.
	case len(k.fingerprints) == 0:
		return nil, nil
	default: // The key is lost, but a copy of it was ungranted, and the sealer may send that again.
		k.updated = m.Now.UnixNano()
	}
	k.tenant = cmp.Or(k.tenant, into.book.Tenant)
	if !k.ref.isShared() && !k.format1 {
		tx := escrow.NewTx(m.Into, m.Now)
		k.ref, err = k.ref.keep(tx, k.tenant)
		_, m.policies = tx.Changes()
	}
	return k.encode(id), err
}

// recorded returns the fingerprints of the keys and copies that the store, the backup or a log knows were
// revoked or ungranted under id. It leaves out a key that only seems so, because one side has it and the
// other a later revocation: that key may have been overwritten in between.
func (m *Merge) recorded(id string, s secrets) []byte {
	held, _ := decodeEntry(m.Into.Get(Name(id)))
	list := held.fingerprints
	for _, table := range []escrow.Reader{cmp.Or(m.Before, m.Into), m.From} {
		k, _ := (&place{table: table}).resolveAt(id, table.Get(Name(id)))
		k.takeFingerprints(s, id)
		list = union(list, k.fingerprints, fingerprintSize)
	}
	return union(list, m.Replay.fingerprints[id], fingerprintSize)
}

// removeRecorded revokes k, or removes copies from it, if their fingerprints are among the recorded ones. That
// happens if k was put again after a restore had missed the act, or if the side that knows of the act has lost
// the key. What k holds in spite of its own fingerprints was brought back on purpose, and stays.
func (m *Merge) removeRecorded(id string, k, other *entry, recorded []byte, s secrets) {
	whole := &material{key: k.key, origin: k.origin}
	if s.find(recorded, id, whole) && !s.find(k.fingerprints, id, whole) {
		k.revoke(k.updated + 1)
		return
	}
	k.removeCopies(func(recipient Recipient) bool {
		wasMissed := s.findCopy(recorded, id, recipient) && !s.findCopy(k.fingerprints, id, recipient)
		// Between two states of one key, [entry.ungrantLike] has decided.
		isDecided := k.created == other.created && s.findCopy(other.fingerprints, id, recipient)
		return wasMissed && !isDecided && !m.Replay.hasGranted(id, recipient.DID)
	})
}

// prefersIncoming reports whether the backup's state of a key is to stay, and not the store's.
func (m *Merge) prefersIncoming(id string, incoming, current *entry) bool {
	// Another tenant's key never takes a live one's place. But a revoked event is final for both,
	// since they may derive the same key.
	if current.live() && areRivals(incoming.tenant, current.tenant) {
		return current.isDerived() && incoming.wasRevoked()
	}
	order := cmp.Or(compareEntries(incoming, current), cmp.Compare(incoming.updated, current.updated))
	if saved, stored := m.From.Get(Name(id)), m.Into.Get(Name(id)); order == 0 && saved != nil && stored != nil {
		order = saved.Modified().Compare(stored.Modified()) // a later act gives both its own time
	}
	return order > 0
}

// ungrantLike removes the copies that another state of the same key has had removed, whichever is the newer.
func (k *entry) ungrantLike(other *entry, s secrets, id string) {
	if len(k.recipients) == 0 || bytes.Equal(k.recipients, other.recipients) {
		return
	}
	k.removeCopies(func(recipient Recipient) bool {
		wrapped := recipient.Wrapped
		isUngranted := !bytes.Equal(other.recipients.Find(recipient.DID), wrapped) &&
			(withdrawals(other.meta).has(wrapped) || s.findCopy(other.fingerprints, id, recipient))
		if isUngranted {
			k.meta = withdrawals(k.meta).with(wrapped, at(other.updated))
		}
		return isUngranted
	})
}

func sameEntry(a, b entry, id string) bool {
	a.updated = b.updated
	return bytes.Equal(a.encode(id).Item().Value, b.encode(id).Item().Value)
}

// bring returns the backup's state of a key, as it would resolve in the store.
func (m *Merge) bring(id string, from, into *place) (entry, error) {
	k, err := from.resolve(m.From.Get(Name(id)))
	if err != nil || !k.hasHistory() {
		return entry{}, err
	}
	k.stagedFor, k.staged = 0, material{}
	a, e := &from.edition, &into.edition
	isSame := a.claimedAt != 0 && a.claimedAt == e.claimedAt
	if k.ownSince == 0 && (into.isForeign(&k) || (a.hasPolicy && !isSame && a.policy.sum() != e.policy.sum())) {
		k.ownPolicy = ownPolicy{ref: a.policy, ownSince: max(k.updated, a.policyAt)}
	}
	if err := into.resolvePolicy(&k); err != nil {
		return k, err
	}
	if k.live() && k.created <= e.revokedAt {
		k.revoke(e.revokedAt)
	}
	return k, nil
}

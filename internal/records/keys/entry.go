package keys

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records"
	"github.com/keyturn/keyturn/internal/text/redact"
)

// keyOverhead is what a key counts towards a quota, beyond its id, its copies and its lane's data.
const keyOverhead = 128

// A material is one key as it was put. The zero value is no key.
type material struct {
	redact.Always
	created int64
	// serial numbers the keys of an edition, from 1; see [Counter]. A bare id has none.
	serial     int64
	key        []byte
	recipients Recipients
	meta       []byte
	// origin is the hash of the wrapped copies, and asked the tag of the policy, that the
	// write gave. They tell a repeat of that write, whatever has been edited since.
	origin, asked []byte
}

func (m *material) code(c *codec) {
	if c.numbers(&m.created); m.created != 0 {
		c.numbers(&m.serial)
		c.bytes(&m.key, (*[]byte)(&m.recipients), &m.meta, &m.origin, &m.asked)
	}
}

func originOf(recipients Recipients) []byte {
	if len(recipients) == 0 {
		return nil
	}
	sum := sha256.Sum256(recipients)
	return sum[:fingerprintSize]
}

// An ownPolicy is a key's own. With the zero value a key has its edition's.
type ownPolicy struct {
	ref      policyRef
	ownSince int64
}

// An entry is all that is stored under one key id. Without a key or a staged one it
// is the note of a tombstone, so that the id keeps its policy and its fingerprints.
type entry struct {
	material
	ownPolicy
	tenant, lane string
	// revokedAt is when a key under this id was last revoked.
	revokedAt    int64
	fingerprints []byte
	// hadTombstone lets a node that has evicted the tombstone tell a later record from an earlier one.
	hadTombstone bool
	// staged takes the key's place once the replacement stagedFor is switched to.
	stagedFor int64
	staged    material

	// These are not stored.
	updated int64
	revoked material // a key whose fingerprints are still to be taken
	format1 bool
}

func (k *entry) code(c *codec) {
	k.material.code(c)
	c.text(&k.tenant)
	c.text(&k.lane)
	c.numbers(&k.ownSince, &k.revokedAt, &k.stagedFor)
	c.bytes((*[]byte)(&k.ref), &k.fingerprints)
	if c.flags(&k.hadTombstone); k.stagedFor != 0 {
		k.staged.code(c)
	}
}

func (k *entry) live() bool       { return k.created != 0 }
func (k *entry) wasRevoked() bool { return !k.live() && k.revokedAt != 0 }
func (k *entry) hasHistory() bool { return k.live() || k.revokedAt != 0 }

// isDerived reports a key that its lane derives. Putting it anew would give the same key as before.
func (k *entry) isDerived() bool { return k.live() && k.lane != "" && len(k.key) == 0 }

func (k *entry) revoke(when int64) {
	k.revokedAt, k.updated = max(when, k.created), max(k.updated, when)
	k.revoked, k.material = k.material, material{}
}

// removeCopies removes the wrapped copies that isUngranted reports, and returns how many. A key that is
// left with none is revoked.
func (k *entry) removeCopies(isUngranted func(Recipient) bool) (removed int) {
	var left Recipients
	for recipient := range k.recipients.All() {
		if isUngranted(recipient) {
			removed++
		} else {
			left = left.With(recipient)
		}
	}
	if removed > 0 && len(left) == 0 {
		k.revoke(k.updated)
	} else {
		k.recipients = left
	}
	return removed
}

func (m *material) usage(id string) Usage {
	if m.created == 0 {
		return Usage{}
	}
	return Usage{Keys: 1, Bytes: int64(keyOverhead + len(id) + len(m.recipients) + len(m.meta))}
}

func (k *entry) encode(id string) *escrow.Record {
	c := writer()
	if k.code(&c); k.live() || k.stagedFor != 0 {
		return escrow.NewRecord(Name(id), c.data, at(k.updated))
	}
	return records.NewTombstoneWith(Name(id), c.data, at(k.updated))
}

func decodeEntry(stored *escrow.Record) (k entry, err error) {
	if stored == nil {
		return k, nil
	}
	value := stored.Value()
	if k.updated = stored.Modified().UnixNano(); stored.Revoked() {
		if value = records.Note(stored); len(value) == 0 {
			return entry{revokedAt: max(k.updated, 1), updated: k.updated, hadTombstone: true, format1: true}, nil
		}
	}
	if len(value) > 9 && value[0] == 1 {
		return k, k.decodeFormat1(value)
	}
	c := reader(value)
	k.code(&c)
	k.hadTombstone = k.hadTombstone || stored.Revoked()
	return k, c.end()
}

// decodeFormat1 reads 1 ‖ created(8) ‖ tenant, lane, policy, key, meta and recipients, each after its length.
func (k *entry) decodeFormat1(value []byte) error {
	k.created, k.ownSince, k.format1 = int64(binary.BigEndian.Uint64(value[1:])), k.updated, true
	c := codec{data: value[9:], reading: true}
	c.text(&k.tenant)
	c.text(&k.lane)
	c.bytes((*[]byte)(&k.ref), &k.key, &k.meta, (*[]byte)(&k.recipients))
	// Format 1 did not record the last write, so the key as it stands is taken for it.
	var sealers Recipients
	for recipient := range k.recipients.All() {
		if recipient.AddedBy == "" {
			sealers = sealers.With(recipient)
		}
	}
	k.origin, k.asked = originOf(sealers), tagOf(sha256.Sum256(k.ref))
	return c.end()
}

// Describe returns the owner and the lane in a key's record or tombstone, for the audit trail.
func Describe(stored *escrow.Record) (tenant, lane string) {
	k, _ := decodeEntry(stored)
	return k.tenant, k.lane
}

func isDamaged(stored *escrow.Record) bool {
	_, err := decodeEntry(stored)
	return err != nil
}

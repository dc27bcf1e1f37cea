package keys

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records"
)

// The format record is a guard, written with the first record of format 2. Its value is
// format(1) ‖ secrets(32 each). Fingerprints are made under the first secret. A restore
// adds those of the store that it merges in.
const formatName = "format/store"

const (
	fingerprintSize = 16
	// maxFingerprints, in bytes, keeps an id's record small enough for any store to revoke it once more.
	maxFingerprints = 1 << 20
	// Any recipient can grant and ungrant without end, so the copies of grants are only remembered up to this size.
	maxGrantFingerprints = 1024 * fingerprintSize
)

// ErrNewerFormat means that a store cannot be served by this version.
var ErrNewerFormat = errors.New("the store was written by a newer keyturn")

// CheckFormat returns [ErrNewerFormat] if record says so.
func CheckFormat(record *escrow.Record) error {
	if record.Name() == formatName && len(secretsIn(record)) == 0 {
		return ErrNewerFormat
	}
	return nil
}

type secrets []byte

func secretsIn(stored *escrow.Record) secrets {
	value := stored.Value()
	if len(value)%escrow.KeySize != 1 || value[0] != format {
		return nil
	}
	return value[1:]
}

// MakeSecret gives the store its secret for fingerprints, unless it has one.
func MakeSecret(tx *escrow.Tx) { useFormat2(tx) }

// useFormat2 returns the store's secrets, and gives it a format record if it has none.
func useFormat2(tx *escrow.Tx) secrets {
	if tx.Get(formatName) == nil {
		secret := escrow.NewKey()
		tx.Set(records.NewGuard(formatName, append([]byte{format}, secret[:]...), tx.Now()))
	}
	return secretsIn(tx.Get(formatName))
}

func fingerprint(secret []byte, id string, part []byte) []byte {
	mac := hmac.New(sha256.New, secret)
	mac.Write(append([]byte(id), 0))
	mac.Write(part)
	return mac.Sum(nil)[:fingerprintSize]
}

// parts returns what would give the key again: itself, or its copies each alone and together.
func (m *material) parts() (parts [][]byte) {
	for recipient := range m.recipients.All() {
		parts = append(parts, recipient.Wrapped)
	}
	for _, part := range [][]byte{m.key, m.origin} {
		if len(part) > 0 {
			parts = append(parts, part)
		}
	}
	return parts
}

// part returns what recognises a copy once it is ungranted. A grantor may give any bytes, such as those of
// someone else's copy, so those of a grant are taken together with its DID.
func (r Recipient) part() []byte {
	if r.AddedBy == "" {
		return r.Wrapped
	}
	return slices.Concat([]byte(r.DID), []byte{0}, r.Wrapped)
}

// add returns list with the fingerprints of parts.
func (s secrets) add(list []byte, id string, parts ...[]byte) []byte {
	var added []byte
	for _, part := range parts {
		added = append(added, fingerprint(s[:escrow.KeySize], id, part)...)
	}
	return union(list, added, fingerprintSize)
}

// find reports whether list has the fingerprint of any part of m.
func (s secrets) find(list []byte, id string, m *material) bool {
	return s.findAny(list, id, m.parts()...)
}

// findCopy reports whether list shows a copy as ungranted, or as revoked with its key.
func (s secrets) findCopy(list []byte, id string, r Recipient) bool {
	return s.findAny(list, id, r.part(), r.Wrapped)
}

func (s secrets) findAny(list []byte, id string, parts ...[]byte) bool {
	if len(list) == 0 {
		return false
	}
	// One pass over the list serves all parts; see BenchmarkFingerprints.
	wanted := map[string]bool{}
	for secret := range slices.Chunk(s, escrow.KeySize) {
		for _, part := range parts {
			wanted[string(fingerprint(secret, id, part))] = true
		}
	}
	for item := range slices.Chunk(list, fingerprintSize) {
		if wanted[string(item)] {
			return true
		}
	}
	return false
}

// takeFingerprints replaces a revoked key with what recognises it.
func (k *entry) takeFingerprints(s secrets, id string) {
	k.fingerprints, k.revoked = s.add(k.fingerprints, id, k.revoked.parts()...), material{}
}

// union appends to list each item of more, of that size, that it lacks.
func union(list, more []byte, size int) []byte {
	if bytes.HasPrefix(list, more) {
		return list
	}
	if bytes.HasPrefix(more, list) {
		return more
	}
	lacks := map[string]bool{}
	for item := range slices.Chunk(more, size) {
		lacks[string(item)] = true
	}
	for item := range slices.Chunk(list, size) {
		delete(lacks, string(item))
	}
	list = slices.Clip(list)
	for item := range slices.Chunk(more, size) {
		if lacks[string(item)] {
			list, lacks[string(item)] = append(list, item...), false
		}
	}
	return list
}

// NewFingerprint returns, in hex, the fingerprints that a write of a key's record adds, or "". With
// them in the audit trail, a restore knows a key that was put and revoked after its backup, and each
// of its wrapped copies. They are at most one key's, so that the line is not cut.
func NewFingerprint(before, after *escrow.Record) string {
	now, _ := decodeEntry(after)
	if len(now.fingerprints) == 0 {
		return ""
	}
	old, _ := decodeEntry(before)
	added := bytes.TrimPrefix(now.fingerprints, old.fingerprints)
	return hex.EncodeToString(added[max(0, len(added)-(MaxRecipients+1)*fingerprintSize):])
}

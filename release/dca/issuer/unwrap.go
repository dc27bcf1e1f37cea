package issuer

import (
	"crypto/rsa"
	"slices"

	"github.com/keyturn/keyturn/release/dca"
	"github.com/keyturn/keyturn/release/dca/internal/blob"
)

// A delivery is the form in which one request gets its keys.
type delivery struct {
	wrapKeys  bool
	clientKey *rsa.PublicKey
}

// unwrap returns the item's keys as they go into the answer. It makes at most
// one attempt with each of the issuer's keys.
func (d delivery) unwrap(it *item, keys []*privateKey) (dca.KeyEntry, bool) {
	for _, key := range keys {
		if entry, ok := it.entryFor(key, keys); ok {
			if answer, err := d.unwrapEntry(entry, key); err == nil {
				return answer, true
			}
		}
	}
	return dca.KeyEntry{}, false
}

// entryFor returns the entry that is worth trying with key: the one that names
// it, or else one that names none of the issuer's keys. A publisher who was
// handed a bare PEM file chose the kid itself.
func (it *item) entryFor(key *privateKey, all []*privateKey) (dca.KeyEntry, bool) {
	n := slices.IndexFunc(it.entries, key.isNamedBy)
	if n < 0 {
		n = slices.IndexFunc(it.entries, func(entry dca.KeyEntry) bool {
			return !slices.ContainsFunc(all, func(other *privateKey) bool { return other.isNamedBy(entry) })
		})
	}
	if n < 0 {
		return dca.KeyEntry{}, false
	}
	return it.entries[n], true
}

func (k *privateKey) isNamedBy(entry dca.KeyEntry) bool {
	return entry.Kid == k.public.ID || entry.Kid == k.thumbprint
}

func (d delivery) unwrapEntry(entry dca.KeyEntry, key *privateKey) (answer dca.KeyEntry, err error) {
	answer = dca.KeyEntry{ContentName: entry.Name(), Scope: entry.Scope}
	if !d.wrapKeys || len(entry.WrapKeys) == 0 {
		answer.ContentKey, err = d.unwrapBlob(entry.ContentKey, key, entry.Scope)
		return answer, err
	}
	for _, wrapKey := range entry.WrapKeys {
		if wrapKey.Key, err = d.unwrapBlob(wrapKey.Key, key, entry.Scope); err != nil {
			return dca.KeyEntry{}, err
		}
		answer.WrapKeys = append(answer.WrapKeys, wrapKey)
	}
	return answer, nil
}

func (d delivery) unwrapBlob(wrapped string, with *privateKey, scope string) (string, error) {
	key, err := blob.Unwrap(wrapped, with.unwrapper, scope)
	switch {
	case err != nil:
		return "", err
	case d.clientKey != nil:
		return blob.Wrap(key, d.clientKey, "")
	}
	return blob.Encode(key[:]), nil
}

package dca

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/internal/fetch/jwks"
	"github.com/keyturn/keyturn/release/dca/internal/blob"
	"github.com/keyturn/keyturn/release/dca/internal/claims"
)

// An Issuer is a service that a publisher lets unlock its items. With neither
// Scopes nor Items it is given every scope. An issuer that is given nothing on a
// page is left out of that page's manifest.
type Issuer struct {
	Name string
	// UnlockURL is where browsers send their requests: a whole URL, or a path on
	// the page's own host.
	UnlockURL string
	// Keys each get a wrapped copy of the items' keys, so that any one of them unlocks the page.
	Keys []PublicKey
	// Scopes gives the issuer the items and wrap keys of these scopes.
	Scopes []string
	// Items gives it these items and no wrap keys, which would open others.
	Items []string
}

// A PublicKey is one key of an issuer.
type PublicKey struct {
	// ID is the key's RFC 7638 thumbprint by default.
	ID string
	// Key is an *ecdsa.PublicKey on P-256, or an *rsa.PublicKey of 2048 to 4096 bits.
	Key crypto.PublicKey
}

func (k PublicKey) id() (string, error) {
	if k.ID != "" {
		return k.ID, nil
	}
	return jwks.Thumbprint(k.Key)
}

// ParseIssuerKeys returns the key in a PEM or JWK, or every active key of a JWKS.
func ParseIssuerKeys(data []byte) ([]PublicKey, error) {
	return publicKeys(jwks.ParseFile(data, jwks.Encryption))
}

// LoadIssuerKeys is like [ParseIssuerKeys] for a file, or for the URL of a JWKS,
// which must be https or on loopback.
func LoadIssuerKeys(ctx context.Context, fileOrURL string) ([]PublicKey, error) {
	source, err := jwks.Open(fileOrURL, jwks.Encryption, nil)
	if err != nil {
		return nil, err
	}
	return publicKeys(source.All(ctx))
}

func publicKeys(found []jwks.Key, err error) ([]PublicKey, error) {
	var keys []PublicKey
	for _, key := range found {
		keys = append(keys, PublicKey{ID: key.ID, Key: key.Public})
	}
	return keys, err
}

func (i Issuer) check() error {
	if err := checkName("name", i.Name); err != nil {
		return err
	}
	address, err := url.Parse(i.UnlockURL)
	if !strings.HasPrefix(i.UnlockURL, "/") {
		address, err = fetch.ParseURL(i.UnlockURL, fetch.AnyURL)
	}
	if err != nil || address.User != nil {
		return errors.New("the unlock URL must start with https://, http:// or /, and hold no password")
	}
	if len(i.Scopes) > 0 && len(i.Items) > 0 {
		return errors.New("give it scopes or items, not both")
	}
	if len(i.Keys) == 0 || len(i.Keys) > MaxIssuerKeys {
		return fmt.Errorf("it has %d keys, and needs 1 to %d", len(i.Keys), MaxIssuerKeys)
	}
	var ids []string
	for _, key := range i.Keys {
		if err := blob.CheckRecipient(key.Key); err != nil {
			return err
		}
		id, err := key.id()
		if err != nil {
			return err
		}
		if slices.Contains(ids, id) {
			return fmt.Errorf("two keys have the id %q", id)
		}
		ids = append(ids, id)
	}
	return nil
}

func (i Issuer) covers(item keyedItem) bool {
	if len(i.Items) > 0 {
		return slices.Contains(i.Items, item.name)
	}
	return len(i.Scopes) == 0 || slices.Contains(i.Scopes, item.scope)
}

// entry wraps the keys of the items that the issuer is given.
func (i Issuer) entry(items []keyedItem) (IssuerEntry, error) {
	entry := IssuerEntry{UnlockURL: i.UnlockURL}
	for _, item := range items {
		if !i.covers(item) {
			continue
		}
		if len(i.Items) > 0 {
			item.wrapKeys = nil
		}
		for _, key := range i.Keys {
			wrapped, err := item.wrapTo(key)
			if err != nil {
				return IssuerEntry{}, err
			}
			entry.Keys = append(entry.Keys, wrapped)
			if len(i.Keys) == 1 {
				entry.KeyID = wrapped.Kid
			}
		}
	}
	return entry, nil
}

func (item keyedItem) wrapTo(to PublicKey) (entry KeyEntry, err error) {
	entry = KeyEntry{ContentName: item.name, Scope: item.scope}
	if entry.Kid, err = to.id(); err != nil {
		return KeyEntry{}, err
	}
	if entry.ContentKey, err = blob.Wrap(item.contentKey, to.Key, item.scope); err != nil {
		return KeyEntry{}, err
	}
	for n, wrapKey := range item.wrapKeys {
		wrapped, err := blob.Wrap(wrapKey, to.Key, item.scope)
		if err != nil {
			return KeyEntry{}, err
		}
		entry.WrapKeys = append(entry.WrapKeys, WrapKey{Kid: item.kids[n], Key: wrapped})
	}
	return entry, nil
}

func prove(entries []KeyEntry) claims.Proofs {
	proofs := claims.Proofs{}
	for _, entry := range entries {
		proof := &claims.Proof{ContentName: entry.ContentName, WrapKeys: map[string]string{}}
		proof.ContentKey = claims.Digest(entry.ContentKey)
		for _, wrapKey := range entry.WrapKeys {
			proof.WrapKeys[wrapKey.Kid] = claims.Digest(wrapKey.Key)
		}
		if first := proofs[entry.Scope]; first != nil {
			first.More = append(first.More, proof)
		} else {
			proofs[entry.Scope] = proof
		}
	}
	return proofs
}

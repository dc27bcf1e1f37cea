package issuer

import (
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"slices"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/release/dca"
	"github.com/keyturn/keyturn/release/dca/internal/blob"
)

const (
	maxEntries = dca.MaxItems * dca.MaxIssuerKeys
	// Publishers write two: the current window's and the next one's.
	maxWrapKeys   = 4
	maxNameLength = 1024
)

// An item is one content name of a request, with its entry for each issuer key.
type item struct {
	name, scope string
	entries     []dca.KeyEntry
}

// parseItems checks a request's shape and size. Its errors can be specific, since they reveal no secret.
func parseItems(request *dca.UnlockRequest) ([]*item, error) {
	switch {
	case request.ResourceJWT == "":
		return nil, fault.BadRequest(`"resourceJWT" is required`)
	case len(request.Keys) == 0:
		return nil, fault.BadRequest(`"keys" is required: send the issuer's entries from the manifest`)
	case len(request.Keys) > maxEntries:
		return nil, fault.BadRequest(`"keys" has %d entries, and the limit is %d`, len(request.Keys), maxEntries)
	}
	var items []*item
	byName := map[string]*item{}
	for n, entry := range request.Keys {
		it := byName[entry.Name()]
		if it == nil {
			it = &item{name: entry.Name(), scope: entry.Scope}
			items, byName[it.name] = append(items, it), it
		}
		if err := it.add(entry); err != nil {
			return nil, fault.BadRequest("keys[%d]: %v", n, err)
		}
	}
	if len(items) > dca.MaxItems {
		return nil, fault.BadRequest(`"keys" names %d items, and the limit is %d`, len(items), dca.MaxItems)
	}
	return items, nil
}

func (it *item) add(entry dca.KeyEntry) error {
	switch {
	case !isName(entry.Name()) || !isName(entry.Scope):
		return errors.New(`"contentName" and "scope" must be 1 to 1,024 bytes without control characters`)
	case entry.ContentKey == "":
		return errors.New(`"contentKey" is required`)
	case len(entry.WrapKeys) > maxWrapKeys:
		return errors.New("an entry has at most 4 wrap keys")
	case entry.Scope != it.scope:
		return errors.New("an earlier entry gives this item another scope")
	case slices.ContainsFunc(it.entries, func(other dca.KeyEntry) bool { return other.Kid == entry.Kid }):
		return errors.New("an earlier entry has this item and kid")
	}
	it.entries = append(it.entries, entry)
	return nil
}

// isName reports whether s can be written to the audit log and used in a record's name.
func isName(s string) bool { return len(s) <= maxNameLength && escrow.CheckID(s) == nil }

// parseClientKey returns nil if the request asks for no client-bound transport.
func parseClientKey(text string) (*rsa.PublicKey, error) {
	if text == "" {
		return nil, nil
	}
	spki, decodeErr := blob.Decode(text)
	parsed, _ := x509.ParsePKIXPublicKey(spki)
	key, isRSA := parsed.(*rsa.PublicKey)
	if decodeErr != nil || !isRSA {
		return nil, fault.BadRequest(`"clientPublicKey" must be an RSA key in SPKI form, as base64url`)
	}
	// The key is tried now, so that one which crypto/rsa refuses costs no use of a share token.
	if _, err := blob.Wrap(escrow.Key{}, key, ""); err != nil {
		return nil, fault.BadRequest(`"clientPublicKey": %v`, err)
	}
	return key, nil
}

package issuer

import (
	"context"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"slices"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/dca"
	"github.com/keyturn/keyturn/release/dca/internal/blob"
	"github.com/keyturn/keyturn/release/dca/internal/claims"
)

// Why a request did not verify. Only the audit log tells them apart.
const (
	untrustedPublisher posture.Reason = "untrusted_publisher"
	proofMissing       posture.Reason = "proof_missing"
	proofMismatch      posture.Reason = "proof_mismatch"
	renderMismatch     posture.Reason = "render_mismatch"
	scopeNotOnPage     posture.Reason = "scope_not_on_page"
	otherResource      posture.Reason = "other_resource"
	unwrapFailed       posture.Reason = "unwrap_failed"
	resourceInvalid    posture.Reason = "resource_invalid"
	resourceNotAllowed posture.Reason = "resource_not_allowed"
)

// maxTokenSize has room for the proofs of the largest page, and bounds what is
// decoded before any signature is checked.
const maxTokenSize = 512 << 10

// A page is a resourceJWT that its publisher has signed.
type page struct {
	claims.Resource
	publisher *publisher
}

// A share is a share token that its publisher has signed.
type share struct {
	claims.Share
	publisher *publisher
}

// verify fills payload from a token that a trusted publisher signed. Domain names
// that publisher, and may point into payload. An error means that the publisher's
// key set cannot be fetched.
func (i *Issuer) verify(
	ctx context.Context, token string, payload jwt.Claims, domain *string,
) (*publisher, posture.Reason, error) {
	if len(token) > maxTokenSize {
		return nil, posture.TokenInvalid, nil
	}
	var signer *publisher
	var fetchErr error
	reason := posture.TokenInvalid
	err := claims.Verify(token, payload, func(kid string) (keys []*ecdsa.PublicKey, _ error) {
		if signer = i.publisher(*domain); signer == nil {
			reason = untrustedPublisher
			return nil, nil
		}
		for _, source := range signer.signers {
			found, err := source.Signers(ctx, kid)
			keys, fetchErr = append(keys, found...), errors.Join(fetchErr, err)
		}
		return keys, nil
	})
	switch {
	case err == nil:
		return signer, posture.Granted, nil
	case errors.Is(err, jwt.ErrTokenExpired):
		return nil, posture.TokenExpired, nil
	case fetchErr != nil:
		return nil, "", fault.Unavailable("the publisher's signing keys cannot be fetched")
	}
	return nil, reason, nil
}

// verifyPage checks all that a request's signatures say of its blobs. It returns
// the page whenever the resourceJWT itself is good, for the audit log to name.
func (i *Issuer) verifyPage(ctx context.Context, request *dca.UnlockRequest) (*page, posture.Reason, error) {
	p := new(page)
	signer, reason, err := i.verify(ctx, request.ResourceJWT, &p.Resource, &p.Issuer)
	if err != nil || reason == untrustedPublisher {
		return nil, reason, err
	}
	if reason != posture.Granted || !isName(string(p.ResourceID)) {
		return nil, resourceInvalid, nil
	}
	if p.publisher = signer; !signer.resources.MatchString(string(p.ResourceID)) {
		return p, resourceNotAllowed, nil
	}
	for _, entry := range request.Keys {
		if len(p.Scopes) > 0 && !slices.Contains(p.Scopes, entry.Scope) {
			return p, scopeNotOnPage, nil
		}
	}
	switch {
	case request.IssuerJWT != "":
		reason, err = i.verifyProofs(ctx, p, request)
	case i.requireProofs:
		reason = proofMissing
	case len(p.ContentKeys) > 0 && slices.ContainsFunc(request.Keys, p.lacks):
		reason = proofMismatch
	}
	return p, reason, err
}

// lacks reports whether the resourceJWT does not list the entry's content key. A
// wrap key, or another page's key, would unwrap just as well as the item's own.
func (p *page) lacks(entry dca.KeyEntry) bool {
	return !slices.Contains(p.ContentKeys, claims.ContentKeyDigest(entry.Name(), entry.ContentKey))
}

func (i *Issuer) verifyProofs(ctx context.Context, p *page, request *dca.UnlockRequest) (posture.Reason, error) {
	var signed claims.Issuer
	if _, reason, err := i.verify(ctx, request.IssuerJWT, &signed, &p.publisher.domain); reason != posture.Granted {
		return proofMismatch, err
	}
	if signed.ID != p.ID {
		return renderMismatch, nil
	}
	for _, entry := range request.Keys {
		proof := signed.Proofs.Find(entry.Scope, entry.Name(), entry.ContentKey)
		unproven := func(w dca.WrapKey) bool { return proof.WrapKeys[w.Kid] != claims.Digest(w.Key) }
		if proof == nil || slices.ContainsFunc(entry.WrapKeys, unproven) {
			return proofMismatch, nil
		}
	}
	return posture.Granted, nil
}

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

package issuer

import (
	"context"
	"crypto/ecdsa"
	"errors"
	"slices"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/dca"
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

// verifyShare returns a share, or the reason why the token is not valid.
func (i *Issuer) verifyShare(ctx context.Context, token string) (*share, posture.Reason, error) {
	s := new(share)
	signer, reason, err := i.verify(ctx, token, &s.Share, &s.Domain)
	if reason != posture.Granted {
		return nil, reason, err
	}
	if !isName(s.ID) {
		return nil, posture.TokenInvalid, nil
	}
	s.publisher = signer
	return s, posture.Granted, nil
}

// verifyPage checks all that a request's signatures say of its blobs. It returns
// the page whenever the resourceJWT itself is good, for the audit log to name.
func (i *Issuer) verifyPage(ctx context.Context, request *dca.UnlockRequest) (*page, posture.Reason, error) {
	p := new(page)
	signer, reason, err := i.verify(ctx, request.ResourceJWT, &p.Resource, &p.Issuer)
	if err != nil || reason == untrustedPublisher {
		return nil, reason, err
	}
	if reason != posture.Granted || !isName(p.Subject) {
		return nil, resourceInvalid, nil
	}
	p.publisher = signer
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

// covers returns the items that the share names, or why it opens none.
func (s *share) covers(p *page, items []*item) ([]*item, posture.Reason) {
	if s.publisher != p.publisher || s.ResourceID != p.Subject {
		return nil, otherResource
	}
	var covered []*item
	for _, it := range items {
		if slices.Contains(s.ContentNames, it.name) || slices.Contains(s.Scopes, it.scope) {
			covered = append(covered, it)
		}
	}
	if len(covered) == 0 {
		return nil, posture.NotGranted
	}
	return covered, posture.Granted
}

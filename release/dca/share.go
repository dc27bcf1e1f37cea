package dca

import (
	"cmp"
	"crypto/rand"
	"errors"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keyturn/keyturn/release/dca/internal/claims"
)

// ShareParameter is the query parameter of a page's URL in which browser
// clients look for a share token.
const ShareParameter = "share"

const defaultShareTTL = 7 * 24 * time.Hour

// A Share lets whoever holds its token unlock one resource, with no account.
type Share struct {
	ResourceID string
	// Exactly one of Items and Scopes says what is shared.
	Items  []string
	Scopes []string
	// TTL is a week by default.
	TTL time.Duration
	// MaxUses is how many unlock requests each issuer grants; 0 is no limit.
	MaxUses int64
}

// Share signs a share token, and returns with it the id by which an issuer's
// admin can revoke it. It needs only the domain and the signing key.
func (p *Publisher) Share(share Share) (token, id string, err error) {
	domain, sign, err := p.signer()
	if err != nil {
		return "", "", err
	}
	ttl := cmp.Or(share.TTL, defaultShareTTL)
	if ttl < time.Second {
		return "", "", errors.New("a share must last a second or more")
	}
	now := time.Now()
	payload := &claims.Share{
		Type: claims.ShareType, Domain: domain, ResourceID: share.ResourceID,
		ContentNames: append([]string{}, share.Items...), Scopes: share.Scopes,
	}
	payload.ID = rand.Text() // it is typed on command lines, so it must not start with a dash
	payload.IssuedAt, payload.ExpiresAt = jwt.NewNumericDate(now), jwt.NewNumericDate(now.Add(ttl))
	if share.MaxUses != 0 {
		payload.MaxUses = &share.MaxUses
	}
	if err := cmp.Or(checkName("resource id", share.ResourceID), payload.Validate()); err != nil {
		return "", "", err
	}
	token, err = sign(payload)
	return token, payload.ID, err
}

// ShareID returns the publisher and the id that a share token claims, without
// verifying it.
func ShareID(token string) (domain, id string, err error) {
	var payload claims.Share
	if claims.Peek(token, &payload) != nil || payload.Type != claims.ShareType {
		return "", "", errors.New("that is not a share token")
	}
	return payload.Domain, payload.ID, nil
}

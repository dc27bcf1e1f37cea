// Package claims holds the three ES256 tokens that a DCA publisher signs. Each
// has a required claim that the others lack, so none can pass for another.
package claims

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keyturn/keyturn/release/dca/internal/blob"
)

// ShareType is the "type" of every share token.
const ShareType = "dca-share"

// clockSkew is how far a publisher's clock may run ahead of the issuer's.
const clockSkew = time.Minute

// A ResourceID is written as a string, and also read from a number: Capsule's
// publisher signs a database's id as it gets it, and its digits go into the additional data.
type ResourceID string

// UnmarshalJSON implements [json.Unmarshaler].
func (id *ResourceID) UnmarshalJSON(data []byte) error {
	if bytes.HasPrefix(data, []byte(`"`)) {
		return json.Unmarshal(data, (*string)(id))
	}
	return json.Unmarshal(data, (*json.Number)(id))
}

// Resource is the payload of a resourceJWT: iss is the publisher's domain, sub
// the resource id and jti the render id.
type Resource struct {
	jwt.RegisteredClaims
	// ResourceID takes the place of the embedded Subject, which stays empty.
	ResourceID ResourceID `json:"sub"`
	Scopes     []string   `json:"scopes"`
	// Data is the publisher's own, so any JSON value is read.
	Data any `json:"data"`
	// ContentKeys has a [ContentKeyDigest] for each content key blob of the
	// render. It is keyturn's addition: Capsule's client sends no issuerJWT, and
	// then only this tells the page's own content keys from wrap keys or other pages' keys.
	ContentKeys []string `json:"contentKeyProofs,omitempty"`
}

// Validate implements [jwt.ClaimsValidator].
func (r *Resource) Validate() error {
	if r.Issuer == "" || r.ResourceID == "" {
		return errors.New("iss and sub are required")
	}
	return nil
}

// Issuer is the payload of an issuerJWT, whose jti is the render id.
type Issuer struct {
	jwt.RegisteredClaims
	IssuerName string `json:"issuerName"`
	Proofs     Proofs `json:"proof"`
}

// Validate implements [jwt.ClaimsValidator].
func (i *Issuer) Validate() error {
	if i.ID == "" || len(i.Proofs) == 0 {
		return errors.New("jti and proof are required")
	}
	return nil
}

// Share is the payload of a share token.
type Share struct {
	jwt.RegisteredClaims
	Type         string     `json:"type"`
	Domain       string     `json:"domain"`
	ResourceID   ResourceID `json:"resourceId"`
	ContentNames []string   `json:"contentNames"`
	Scopes       []string   `json:"scopes,omitempty"`
	MaxUses      *int64     `json:"maxUses,omitempty"`
}

// Validate implements [jwt.ClaimsValidator].
func (s *Share) Validate() error {
	switch {
	case s.Type != ShareType:
		return errors.New("it is not a share token")
	case s.ID == "" || s.ResourceID == "" || s.IssuedAt == nil || s.ExpiresAt == nil:
		return errors.New("jti, resourceId, iat and exp are required")
	case time.Until(s.IssuedAt.Time) > clockSkew:
		return errors.New("it was issued in the future")
	case (len(s.ContentNames) == 0) == (len(s.Scopes) == 0):
		return errors.New("a share names either items or scopes, and not both")
	case s.MaxUses != nil && *s.MaxUses < 0:
		return errors.New("the number of uses is negative")
	}
	return nil
}

// A NumericShare is a [Share] that writes its resource id as a number.
type NumericShare struct {
	*Share
	ResourceID json.Number `json:"resourceId"`
}

// HasNumericID reports whether a resourceJWT writes that id as a number. It verifies nothing.
func HasNumericID(resourceJWT, id string) bool {
	payload := jwt.MapClaims{}
	_, _, err := jwt.NewParser(jwt.WithJSONNumber()).ParseUnverified(resourceJWT, payload)
	return err == nil && payload["sub"] == json.Number(id)
}

// Sign returns the payload as a token.
func Sign(payload jwt.Claims, key *ecdsa.PrivateKey, kid string) (string, error) {
	token := jwt.NewWithClaims(jwt.SigningMethodES256, payload)
	token.Header["kid"] = kid
	return token.SignedString(key)
}

var parser = jwt.NewParser(jwt.WithValidMethods([]string{jwt.SigningMethodES256.Alg()}))

// Verify fills payload from a token that one of the keys signed. The keys
// function sees the payload before it is verified, to learn whose keys to give.
func Verify(token string, payload jwt.Claims, keys func(kid string) ([]*ecdsa.PublicKey, error)) error {
	_, err := parser.ParseWithClaims(token, payload, func(t *jwt.Token) (any, error) {
		kid, _ := t.Header["kid"].(string)
		candidates, err := keys(kid)
		var set jwt.VerificationKeySet
		for _, key := range candidates {
			set.Keys = append(set.Keys, key)
		}
		return set, err
	})
	return err
}

// Peek fills payload without verifying anything.
func Peek(token string, payload jwt.Claims) error {
	if _, _, err := parser.ParseUnverified(token, payload); err != nil {
		return errors.New("it is not a JWT of the expected kind")
	}
	return nil
}

var domainPattern = regexp.MustCompile(`^([a-z0-9]([a-z0-9-]*[a-z0-9])?\.)*[a-z0-9]([a-z0-9-]*[a-z0-9])?$`)

const maxDomainLength = 253

// Domain returns the form in which publishers' domains are compared.
func Domain(name string) (string, error) {
	domain := strings.TrimRight(strings.ToLower(name), ".")
	if len(domain) > maxDomainLength || !domainPattern.MatchString(domain) {
		return "", fmt.Errorf("%.80q is not a domain: write it like news.example.com, in ASCII, with no scheme, "+
			"port or path", name)
	}
	return domain, nil
}

// Proofs holds the digests of one issuer's blobs, by scope.
type Proofs map[string]*Proof

// A Proof covers one entry of an issuer's keys.
//
// The form in Capsule's glossary holds one unnamed entry for each scope.
// ContentName and More are keyturn's additions, for scopes with several items
// and issuers with several keys.
type Proof struct {
	ContentName string            `json:"contentName,omitempty"`
	ContentKey  string            `json:"contentKey"`
	WrapKeys    map[string]string `json:"wrapKeys,omitempty"`
	More        []*Proof          `json:"more,omitempty"`
}

// Find returns the proof for that item's content key blob, or nil.
func (p Proofs) Find(scope, name, contentKey string) *Proof {
	first := p[scope]
	if first == nil {
		return nil
	}
	digest := Digest(contentKey)
	for _, proof := range append([]*Proof{first}, first.More...) {
		if proof != nil && proof.ContentKey == digest && (proof.ContentName == "" || proof.ContentName == name) {
			return proof
		}
	}
	return nil
}

// Digest hashes a blob's base64url text, not the bytes that it stands for.
func Digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return blob.Encode(sum[:])
}

// ContentKeyDigest ties a content key blob to its item's name.
func ContentKeyDigest(name, contentKey string) string { return Digest(Digest(contentKey) + name) }

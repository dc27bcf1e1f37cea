package dca

import (
	"bytes"
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/files/dcapage"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/release/dca/internal/blob"
	"github.com/keyturn/keyturn/release/dca/internal/claims"
)

const (
	minSecretSize = 32
	maxNameLength = 1024

	defaultRotation = time.Hour
	minRotation     = 30 * time.Second
	maxRotation     = 30 * 24 * time.Hour
)

// A Publisher encrypts pages and signs share tokens. It is safe for concurrent
// use, and prints as redacted.
type Publisher struct {
	redact.Always

	// Domain is the name under which issuers trust this publisher.
	Domain string
	// SigningKey is on P-256.
	SigningKey *ecdsa.PrivateKey
	// SigningKeyID is the key's kid in the publisher's JWKS. The default is its
	// RFC 7638 thumbprint.
	SigningKeyID string

	// RotationSecret is 32 or more random bytes, from which wrap keys are derived.
	RotationSecret []byte
	// Rotation is how long one wrap key is used, from 30 seconds to 30 days.
	// The default is an hour.
	Rotation time.Duration
	// Issuers can unlock what is rendered. Every item needs at least one.
	Issuers []Issuer
}

// A Resource is one page's worth of items.
type Resource struct {
	// ID names the page in share tokens, revocations and audit logs.
	ID    string
	Items []Item
	// Data is public, and is signed into the resourceJWT.
	Data map[string]any
}

// An Item is one named piece of a page, in the clear.
type Item struct {
	Name string
	// Scope is what a reader must hold. The default is Name.
	Scope string
	// ContentType is "text/html" by default.
	ContentType string
	Content     []byte
}

// A keyedItem holds an item's keys before they are wrapped to the issuers.
type keyedItem struct {
	name, scope string
	contentKey  escrow.Key
	kids        []string
	wrapKeys    []escrow.Key // one for each of the kids
}

// Render encrypts the resource's items, with new keys each time.
func (p *Publisher) Render(resource Resource) (*Manifest, error) {
	domain, sign, err := p.signer()
	if err != nil {
		return nil, err
	}
	rotation := cmp.Or(p.Rotation, defaultRotation)
	if err := cmp.Or(p.checkRenderSettings(rotation), resource.check()); err != nil {
		return nil, err
	}
	now := time.Now()
	kids := windows(now, rotation)
	var random [16]byte
	rand.Read(random[:])
	renderID := blob.Encode(random[:])
	statement := &claims.Resource{
		RegisteredClaims: jwt.RegisteredClaims{Issuer: domain, IssuedAt: jwt.NewNumericDate(now), ID: renderID},
		ResourceID:       claims.ResourceID(resource.ID), Data: resource.Data,
	}
	if resource.Data == nil {
		statement.Data = map[string]any{}
	}
	m := &Manifest{Version: Version, Content: map[string]Content{}, Issuers: map[string]IssuerEntry{}}
	var keyed []keyedItem
	for _, item := range resource.Items {
		keys, content := p.encrypt(domain, resource.ID, item, kids)
		if !slices.ContainsFunc(p.Issuers, func(issuer Issuer) bool { return issuer.covers(keys) }) {
			return nil, fmt.Errorf("no issuer is given the item %q or its scope %q, so nobody could unlock it",
				keys.name, keys.scope)
		}
		if !slices.Contains(statement.Scopes, keys.scope) {
			statement.Scopes = append(statement.Scopes, keys.scope)
		}
		keyed, m.Content[item.Name] = append(keyed, keys), content
	}
	for _, issuer := range p.Issuers {
		entry, err := issuer.entry(keyed)
		if err != nil {
			return nil, fmt.Errorf("issuer %q: %w", issuer.Name, err)
		}
		if len(entry.Keys) == 0 {
			continue
		}
		proofs := &claims.Issuer{IssuerName: issuer.Name, Proofs: prove(entry.Keys)}
		proofs.ID = renderID
		if entry.IssuerJWT, err = sign(proofs); err != nil {
			return nil, err
		}
		for _, key := range entry.Keys {
			statement.ContentKeys = append(statement.ContentKeys,
				claims.ContentKeyDigest(key.ContentName, key.ContentKey))
		}
		m.Issuers[issuer.Name] = entry
	}
	if m.ResourceJWT, err = sign(statement); err != nil {
		return nil, err
	}
	return m, nil
}

func (p *Publisher) encrypt(domain, resourceID string, item Item, kids []string) (keyedItem, Content) {
	keys := keyedItem{name: item.Name, scope: cmp.Or(item.Scope, item.Name), contentKey: escrow.NewKey(), kids: kids}
	content := Content{ContentType: cmp.Or(item.ContentType, "text/html")}
	content.AAD = additionalData(domain, resourceID, keys.name, keys.scope)
	content.IV, content.Ciphertext = blob.Seal(keys.contentKey, item.Content, content.AAD)
	for _, kid := range kids {
		wrapKey := blob.WrapKey(p.RotationSecret, keys.scope, kid)
		iv, ciphertext := blob.Seal(wrapKey, keys.contentKey[:], "")
		keys.wrapKeys = append(keys.wrapKeys, wrapKey)
		content.WrappedContentKey = append(content.WrappedContentKey,
			WrappedContentKey{Kid: kid, IV: iv, Ciphertext: ciphertext})
	}
	return keys, content
}

// signer returns the publisher's domain and a function that signs in its name.
func (p *Publisher) signer() (domain string, sign func(jwt.Claims) (string, error), err error) {
	if domain, err = claims.Domain(p.Domain); err != nil {
		return "", nil, err
	}
	if p.SigningKey == nil || p.SigningKey.Curve != elliptic.P256() {
		return "", nil, errors.New("the publisher's signing key must be a P-256 private key")
	}
	kid, err := PublicKey{ID: p.SigningKeyID, Key: &p.SigningKey.PublicKey}.id()
	return domain, func(payload jwt.Claims) (string, error) { return claims.Sign(payload, p.SigningKey, kid) }, err
}

func (p *Publisher) checkRenderSettings(rotation time.Duration) error {
	if rotation < minRotation || rotation > maxRotation || rotation%time.Second != 0 {
		return fmt.Errorf("the rotation is %v, and must be whole seconds from 30s to 30 days", rotation)
	}
	if len(p.RotationSecret) < minSecretSize {
		return fmt.Errorf("the rotation secret has %d bytes, and needs %d or more",
			len(p.RotationSecret), minSecretSize)
	}
	if len(bytes.Trim(p.RotationSecret, "\x00")) == 0 {
		return errors.New("the rotation secret is all zeros")
	}
	for i, issuer := range p.Issuers {
		if err := issuer.check(); err != nil {
			return fmt.Errorf("issuer %q: %w", issuer.Name, err)
		}
		if slices.ContainsFunc(p.Issuers[:i], func(other Issuer) bool { return other.Name == issuer.Name }) {
			return fmt.Errorf("two issuers are named %q", issuer.Name)
		}
	}
	return nil
}

func (r Resource) check() error {
	if len(r.Items) == 0 || len(r.Items) > MaxItems {
		return fmt.Errorf("a page has 1 to %d items, not %d", MaxItems, len(r.Items))
	}
	for i, item := range r.Items {
		err := cmp.Or(checkName("item name", item.Name), checkName("scope", cmp.Or(item.Scope, item.Name)))
		if err != nil {
			return err
		}
		// With a bar in either, two different items could have the same additional data.
		if strings.Contains(item.Name+item.Scope, "|") {
			return fmt.Errorf(`item %q: a name or scope cannot hold "|"`, item.Name)
		}
		if slices.ContainsFunc(r.Items[:i], func(other Item) bool { return other.Name == item.Name }) {
			return fmt.Errorf("two items are named %q", item.Name)
		}
	}
	return checkName("resource id", r.ID)
}

// checkName accepts what comes back unchanged from JSON and can be typed again.
func checkName(what, name string) error {
	switch {
	case name == "":
		return fmt.Errorf("the %s is empty", what)
	case len(name) > maxNameLength:
		return fmt.Errorf("the %s is %d bytes long, and the limit is %d", what, len(name), maxNameLength)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("the %s %q must be UTF-8 without control characters", what, name)
	}
	return nil
}

// windows returns the kids of the window that holds now and of the next one.
// Windows are aligned to the Unix epoch, which time.Truncate's are not.
func windows(now time.Time, length time.Duration) []string {
	layout := "060102T15"
	switch {
	case length%time.Minute != 0:
		layout += "0405"
	case length%time.Hour != 0:
		layout += "04"
	}
	seconds := int64(length / time.Second)
	start := time.Unix(now.Unix()-now.Unix()%seconds, 0).UTC()
	return []string{start.Format(layout), start.Add(length).Format(layout)}
}

// ErrNothingMarked means that no element of a page has data-dca-content-name.
var ErrNothingMarked = errors.New("no element is marked data-dca-content-name")

// PageOptions are the defaults for what a page does not say itself.
type PageOptions struct {
	// ResourceID applies unless an element has data-dca-resource-id.
	ResourceID string
	// Scope applies to elements without data-dca-scope. If it is empty too, an
	// item's scope is its name.
	Scope string
	// Placeholder is the HTML that each emptied element holds.
	Placeholder string
	// Data is public, and is signed into the resourceJWT.
	Data map[string]any
}

// RenderPage encrypts what is inside each element marked data-dca-content-name.
// It returns the page with those elements emptied and the manifest after the
// last of them. Every other byte stays as it was, and markup that makes an
// element's end ambiguous is an error.
func (p *Publisher) RenderPage(html []byte, options PageOptions) ([]byte, *Manifest, error) {
	page, err := dcapage.Parse(html)
	switch {
	case err != nil:
		return nil, nil, err
	case len(page.Marks) == 0:
		return nil, nil, ErrNothingMarked
	case page.HasManifest:
		return nil, nil, errors.New("the page already has a manifest: render the original, not the output")
	}
	resource := Resource{ID: cmp.Or(page.ResourceID, options.ResourceID), Data: options.Data}
	for _, mark := range page.Marks {
		resource.Items = append(resource.Items, Item{
			Name: mark.Name, Scope: cmp.Or(mark.Scope, options.Scope),
			ContentType: mark.ContentType, Content: mark.Content,
		})
	}
	m, err := p.Render(resource)
	if err != nil {
		return nil, nil, err
	}
	return page.Gate(options.Placeholder, m.Script()), m, nil
}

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
	// Page is the resource's manifest, if it is at hand. Where that has a number as
	// its id, so does the token, since Capsule's issuer does not take 7 for "7".
	Page *Manifest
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
		Type: claims.ShareType, Domain: domain, ResourceID: claims.ResourceID(share.ResourceID),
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
	if share.Page != nil && claims.HasNumericID(share.Page.ResourceJWT, share.ResourceID) {
		token, err = sign(claims.NumericShare{Share: payload, ResourceID: json.Number(share.ResourceID)})
	} else {
		token, err = sign(payload)
	}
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

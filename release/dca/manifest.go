// Package dca publishes and reads Delegated Content Access 0.10, the format of
// Capsule: encrypted articles inside static pages, unlocked by issuers.
//
// A [Publisher] encrypts each named item of a page under a fresh content key,
// and writes a [Manifest] that carries that key twice: wrapped to each
// [Issuer]'s public key, and under the wrap key of the item's scope, which
// changes with time. It needs no server.
//
// A [Client] sends the wrapped keys to an issuer. For the scopes that the reader
// holds, the issuer returns content keys, which open one item each, or wrap
// keys, which open every item of the scope rendered in the same window.
//
// keyturn's issuer is in package issuer; this package links no server.
package dca

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"

	"github.com/keyturn/keyturn/internal/files/dcapage"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/release/dca/internal/claims"
)

// Version is the version of the format that this package reads and writes.
const Version = "0.10"

// Limits that bound an issuer's work for one request. A [Publisher] keeps to them.
const (
	// MaxItems is the most items on one page.
	MaxItems = 100
	// MaxIssuerKeys is the most keys that one issuer uses at once.
	MaxIssuerKeys = 8
)

// ErrNoManifest means that a page or JSON text holds no valid manifest.
var ErrNoManifest = errors.New("no valid DCA manifest")

// A Manifest is the encrypted part of one page. Nothing in it is secret, and all
// its binary values are unpadded base64url.
type Manifest struct {
	Version string `json:"version"`
	// ResourceJWT is the publisher's signed statement of what the page is.
	ResourceJWT string                 `json:"resourceJWT"`
	Content     map[string]Content     `json:"content"`
	Issuers     map[string]IssuerEntry `json:"issuers"`
}

// Content is one encrypted item.
type Content struct {
	ContentType string `json:"contentType"`
	IV          string `json:"iv"`
	// AAD is "domain|resourceId|contentName|scope".
	AAD               string              `json:"aad"`
	Ciphertext        string              `json:"ciphertext"`
	WrappedContentKey []WrappedContentKey `json:"wrappedContentKey"`
}

// A WrappedContentKey is an item's key under the wrap key of the window Kid.
type WrappedContentKey struct {
	Kid        string `json:"kid"`
	IV         string `json:"iv"`
	Ciphertext string `json:"ciphertext"`
}

// An IssuerEntry is what a client sends to one issuer, and where.
type IssuerEntry struct {
	UnlockURL string `json:"unlockUrl"`
	// KeyID is set when the issuer has just one key.
	KeyID string `json:"keyId,omitempty"`
	// IssuerJWT ties Keys to this render. Capsule's publisher writes none.
	IssuerJWT string     `json:"issuerJWT,omitempty"`
	Keys      []KeyEntry `json:"keys"`
}

// A KeyEntry holds one item's keys, wrapped to the issuer's key Kid.
type KeyEntry struct {
	ContentName string    `json:"contentName,omitempty"`
	Scope       string    `json:"scope"`
	Kid         string    `json:"kid,omitempty"`
	ContentKey  string    `json:"contentKey,omitempty"`
	WrapKeys    []WrapKey `json:"wrapKeys,omitempty"`
}

// A WrapKey is the key of one scope in the window Kid.
type WrapKey struct {
	Kid string `json:"kid"`
	Key string `json:"key"`
}

// Name returns the item's name, which is "default" when the entry has none.
func (e KeyEntry) Name() string {
	return cmp.Or(e.ContentName, "default")
}

// Script returns the manifest as the element that a page carries. Its text has
// no "<", ">" or "&", so no name or value can end the element.
func (m *Manifest) Script() string {
	text, _ := json.Marshal(m) // strings, slices and maps of them always marshal
	return `<script type="application/json" class="` + dcapage.ManifestClass + `">` + string(text) + `</script>`
}

// ParseManifest reads a manifest from its JSON, or from the first manifest
// element of an HTML page.
func ParseManifest(data []byte) (*Manifest, error) {
	// A page in a legacy encoding does not decode, but its manifest may still parse.
	if text, err := textfile.Decode(data); err == nil {
		data = []byte(textfile.Trim(text))
	}
	if !bytes.HasPrefix(data, []byte("{")) {
		texts := dcapage.Manifests(data)
		if len(texts) == 0 {
			return nil, fmt.Errorf(`%w: it is not JSON, and has no <script class="%s">`, ErrNoManifest,
				dcapage.ManifestClass)
		}
		data = texts[0]
	}
	var m Manifest
	if err := json.Unmarshal(data, &m); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNoManifest, cmp.Or(textfile.CheckJSON(data), err))
	}
	switch {
	case m.Version != Version:
		return nil, fmt.Errorf("%w: its version is %.20q, and only %q is known", ErrNoManifest, m.Version, Version)
	case m.ResourceJWT == "":
		return nil, fmt.Errorf("%w: it has no resourceJWT", ErrNoManifest)
	case len(m.Content) == 0:
		return nil, fmt.Errorf("%w: it has no content", ErrNoManifest)
	}
	return &m, nil
}

// Resource returns the publisher and the resource id that the manifest claims. Only an issuer verifies them.
func (m *Manifest) Resource() (domain, id string, err error) {
	var statement claims.Resource
	if err := claims.Peek(m.ResourceJWT, &statement); err != nil || statement.Validate() != nil {
		return "", "", fmt.Errorf("%w: its resourceJWT names no publisher and resource", ErrNoManifest)
	}
	return statement.Issuer, string(statement.ResourceID), nil
}

func additionalData(domain, resourceID, name, scope string) string {
	return domain + "|" + resourceID + "|" + name + "|" + scope
}

// ClientBound is the [UnlockResponse.Transport] of keys that are encrypted to
// the request's ClientPublicKey.
const ClientBound = "client-bound"

// An UnlockRequest is the body that a client posts to an issuer. It prints as
// redacted, except as JSON.
type UnlockRequest struct {
	ResourceJWT string     `json:"resourceJWT"`
	Keys        []KeyEntry `json:"keys"`
	IssuerJWT   string     `json:"issuerJWT,omitempty"`
	// ClientPublicKey is an RSA key in SPKI form.
	ClientPublicKey string `json:"clientPublicKey,omitempty"`
	ShareToken      string `json:"shareToken,omitempty"`
}

// Format implements [fmt.Formatter].
func (UnlockRequest) Format(f fmt.State, verb rune) { redact.Always{}.Format(f, verb) }

// LogValue implements [slog.LogValuer].
func (UnlockRequest) LogValue() slog.Value { return redact.Always{}.LogValue() }

// An UnlockResponse is an issuer's answer. It prints as redacted, except as JSON.
type UnlockResponse struct {
	// Keys has, for each granted item, its content key or its wrap keys, unwrapped.
	Keys      []KeyEntry `json:"keys"`
	Transport string     `json:"transport,omitempty"`
}

// Format implements [fmt.Formatter].
func (UnlockResponse) Format(f fmt.State, verb rune) { redact.Always{}.Format(f, verb) }

// LogValue implements [slog.LogValuer].
func (UnlockResponse) LogValue() slog.Value { return redact.Always{}.LogValue() }

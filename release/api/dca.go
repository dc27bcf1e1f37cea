package api

import (
	"encoding/json"
	"fmt"
	"log/slog"

	"github.com/keyturn/keyturn/internal/text/redact"
)

// Package release/dca was released with its own UnlockRequest, UnlockResponse, KeyEntry and WrapKey, and it imports
// this package through the client. So both define them, and a test there keeps the two sets alike.

// An UnlockRequest is the body of POST /dca/unlock. It prints as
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

// An UnlockResponse is a DCA issuer's answer. It prints as redacted, except as JSON.
type UnlockResponse struct {
	// Keys has, for each granted item, its content key or its wrap keys, unwrapped.
	Keys      []KeyEntry `json:"keys"`
	Transport string     `json:"transport,omitempty"`
}

// Format implements [fmt.Formatter].
func (UnlockResponse) Format(f fmt.State, verb rune) { redact.Always{}.Format(f, verb) }

// LogValue implements [slog.LogValuer].
func (UnlockResponse) LogValue() slog.Value { return redact.Always{}.LogValue() }

// A KeyEntry holds one DCA item's keys, wrapped to the issuer's key Kid.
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

// JWKS answers GET /.well-known/dca-issuers.json with public keys in the form of RFC 7517.
type JWKS struct {
	Keys []json.RawMessage `json:"keys"`
}

package dca

import (
	"fmt"
	"log/slog"

	"github.com/keyturn/keyturn/internal/text/redact"
)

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

// Package api holds the JSON bodies of the HTTP API, for the server, the client and the OpenAPI document alike.
package api

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/posture"
)

// The limits of one request.
const (
	MaxBody        = 4 << 20
	MaxKeysWritten = 100
	MaxKeysAsked   = 1000
)

// A Secret is key material: standard base64 in JSON, and redacted under fmt and slog.
type Secret []byte

// Format implements [fmt.Formatter].
func (Secret) Format(f fmt.State, verb rune) { redact.Always{}.Format(f, verb) }

// LogValue implements [slog.LogValuer].
func (Secret) LogValue() slog.Value { return redact.Always{}.LogValue() }

// UnmarshalJSON takes only a string, where encoding/json would also take a list of numbers.
func (s *Secret) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	var text string
	err := json.Unmarshal(data, &text)
	if err == nil {
		*s, err = base64.StdEncoding.DecodeString(text)
	}
	if err != nil {
		return errors.New("a key must be a string in standard, padded base64")
	}
	return nil
}

// Error says why a request, or one key of a batch, was refused.
type Error struct {
	Code      string `json:"code"`
	Message   string `json:"message"`
	Retryable bool   `json:"retryable"`
}

// Envelope is the body of every failure.
type Envelope struct {
	Error Error `json:"error"`
}

// ReleaseRequest is the optional body of POST /rcp/key/:id.
type ReleaseRequest struct {
	DID *string `json:"did,omitempty"`
}

// Released is a key, a wrapped key, or in a batch an error.
type Released struct {
	KeyID   string `json:"key_id"`
	Algo    string `json:"algo,omitempty"`
	Key     Secret `json:"key,omitempty"`
	DID     string `json:"did,omitempty"`
	Wrapped Secret `json:"wrapped,omitempty"`
	Error   *Error `json:"error,omitempty"`
}

// BatchRequest is the body of POST /rcp/keys/release.
type BatchRequest struct {
	KeyIDs []string `json:"key_ids"`
	DID    *string  `json:"did,omitempty"`
}

// Batch answers a [BatchRequest].
type Batch struct {
	Keys []Released `json:"keys"`
}

// Material is a key, or its copies wrapped to DIDs.
type Material struct {
	Key     Secret            `json:"key,omitempty"`
	Wrapped map[string]Secret `json:"wrapped,omitempty"`
}

// Put is the body of PUT /rcp/key/:id.
type Put struct {
	Material
	Policy *posture.Policy `json:"policy,omitempty"`
}

// Entry is one key of a [PutMany].
type Entry struct {
	KeyID string `json:"key_id"`
	Material
}

// PutMany is the body of POST /rcp/keys.
type PutMany struct {
	Keys    []Entry         `json:"keys"`
	Policy  *posture.Policy `json:"policy,omitempty"`
	Replace bool            `json:"replace,omitempty"`
}

// Mint is the body of POST /rcp/keys/mint.
type Mint struct {
	Prefix  string          `json:"prefix"`
	Paths   []string        `json:"paths"`
	Policy  *posture.Policy `json:"policy,omitempty"`
	Replace bool            `json:"replace,omitempty"`
}

// MintedKey is one key of a [Minted].
type MintedKey struct {
	Path  string `json:"path"`
	KeyID string `json:"key_id"`
	Algo  string `json:"algo"`
	Key   Secret `json:"key"`
}

// Minted answers a [Mint].
type Minted struct {
	Keys []MintedKey `json:"keys"`
}

// Edition is the body and the answer of POST /rcp/editions.
type Edition struct {
	Prefix string `json:"prefix"`
}

// EditionPolicy answers GET /rcp/editions. Policy is nil if the edition's keys differ in theirs.
type EditionPolicy struct {
	Policy *posture.Policy `json:"policy"`
	// Wrapped says that some key of the edition is in wrapped custody.
	Wrapped bool `json:"wrapped"`
}

// Deleted answers a revocation.
type Deleted struct {
	Deleted int `json:"deleted"`
}

// Updated answers a change of policy.
type Updated struct {
	Updated int `json:"updated"`
}

// KeyInfo is all that is told about a key but its bytes.
type KeyInfo struct {
	KeyID string `json:"key_id"`
	// Path is decoded from the id, if that holds one.
	Path     string `json:"path,omitempty"`
	TenantID string `json:"tenant_id"`
	// Lane is "raw", "wrapped", or the name of the lane that holds the key.
	Lane       string         `json:"lane"`
	Recipients []string       `json:"recipients,omitempty"`
	Policy     posture.Policy `json:"policy"`
	// Releases counts only while the policy has max_releases.
	Releases  int64     `json:"releases"`
	CreatedAt time.Time `json:"created_at"`
	UpdatedAt time.Time `json:"updated_at"`
}

// KeyPage is one page of a listing. Next is empty on the last.
type KeyPage struct {
	Keys []KeyInfo `json:"keys"`
	Next string    `json:"next"`
}

// ExplainRequest describes a caller and a key.
type ExplainRequest struct {
	KeyID    string   `json:"key_id"`
	UserID   string   `json:"user_id"`
	TenantID string   `json:"tenant_id,omitempty"`
	Scopes   []string `json:"scopes,omitempty"`
	DID      *string  `json:"did,omitempty"`
}

// Explanation answers an [ExplainRequest].
type Explanation struct {
	Granted  bool           `json:"granted"`
	Reason   posture.Reason `json:"reason"`
	TenantID string         `json:"tenant_id"`
	Key      *KeyInfo       `json:"key,omitempty"`
}

package api

import (
	"time"

	"github.com/keyturn/keyturn/posture"
)

// ReleaseKeyRequest is the optional body of POST /rcp/key/:id.
type ReleaseKeyRequest struct {
	DID *string `json:"did,omitempty"`
}

// ReleasedKey is a key, a wrapped key, or in a batch an error.
type ReleasedKey struct {
	KeyID   string `json:"key_id"`
	Algo    string `json:"algo,omitempty"`
	Key     Secret `json:"key,omitempty"`
	DID     string `json:"did,omitempty"`
	Wrapped Secret `json:"wrapped,omitempty"`
	Error   *Error `json:"error,omitempty"`
}

// ReleaseKeysRequest is the body of POST /rcp/keys/release.
type ReleaseKeysRequest struct {
	KeyIDs []string `json:"key_ids"`
	DID    *string  `json:"did,omitempty"`
}

// ReleasedKeys answers a [ReleaseKeysRequest].
type ReleasedKeys struct {
	Keys []ReleasedKey `json:"keys"`
}

// KeyMaterial is a key, or its copies wrapped to DIDs.
type KeyMaterial struct {
	Key     Secret            `json:"key,omitempty"`
	Wrapped map[string]Secret `json:"wrapped,omitempty"`
}

// PutKeyRequest is the body of PUT /rcp/key/:id.
type PutKeyRequest struct {
	KeyMaterial
	Policy *posture.Policy `json:"policy,omitempty"`
}

// NewKey is one key of a [PutKeysRequest].
type NewKey struct {
	KeyID string `json:"key_id"`
	KeyMaterial
}

// PutKeysRequest is the body of POST /rcp/keys.
type PutKeysRequest struct {
	Keys    []NewKey        `json:"keys"`
	Policy  *posture.Policy `json:"policy,omitempty"`
	Replace bool            `json:"replace,omitempty"`
}

// MintRequest is the body of POST /rcp/keys/mint.
type MintRequest struct {
	Prefix  string          `json:"prefix"`
	Paths   []string        `json:"paths"`
	Policy  *posture.Policy `json:"policy,omitempty"`
	Replace bool            `json:"replace,omitempty"`
}

// MintedKey is one key of a [MintedKeys].
type MintedKey struct {
	Path  string `json:"path"`
	KeyID string `json:"key_id"`
	Algo  string `json:"algo"`
	Key   Secret `json:"key"`
}

// MintedKeys answers a [MintRequest].
type MintedKeys struct {
	Keys []MintedKey `json:"keys"`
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

// KeyPage is one page of a listing.
type KeyPage struct {
	Keys []KeyInfo `json:"keys"`
	Next string    `json:"next"`
}

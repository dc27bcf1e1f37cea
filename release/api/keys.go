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
	// Repeat accepts an id that has this very key, so that a write whose answer was lost can be sent again.
	Repeat bool `json:"repeat,omitempty"`
	// Reserved refuses the write if its edition has been revoked since it was reserved.
	Reserved bool `json:"reserved,omitempty"`
	// Follows names a key of an earlier write of the same seal, and refuses this one unless that
	// key is live. Without Policy and Replace, the keys take its policy, though a revoked id
	// keeps its own unless that key was written with one.
	Follows string `json:"follows,omitempty"`
	// Replacement stages the keys for that [Replacement], and excludes the other options.
	Replacement string `json:"replacement,omitempty"`
}

// OpenRequest is the body of POST /rcp/keys/open.
type OpenRequest struct {
	KeyIDs []string `json:"key_ids"`
	DID    *string  `json:"did,omitempty"`
}

// Opened answers an [OpenRequest] with every key, or with none and the first id that is refused.
type Opened struct {
	// Keys are in the order of the ids, and wrapped if the request has a DID.
	Keys    []Secret     `json:"keys,omitempty"`
	Refused *ReleasedKey `json:"refused,omitempty"`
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
	// PolicyID is set, and Policy left empty for the client to fill, in a listing with shared_policies.
	PolicyID  string `json:"policy_id,omitempty"`
	Suspended bool   `json:"suspended,omitempty"`
	// Releases counts only while the policy has max_releases.
	Releases  int64     `json:"releases"`
	CreatedAt time.Time `json:"created_at"`
	UpdatedAt time.Time `json:"updated_at"`
}

// KeyPage is one page of a listing.
type KeyPage struct {
	Keys []KeyInfo `json:"keys"`
	Next string    `json:"next"`
	// Policies holds each policy of the page once, by its id, if shared_policies was asked for.
	Policies map[string]*posture.Policy `json:"policies,omitempty"`
}

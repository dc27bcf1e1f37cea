package api

import "github.com/keyturn/keyturn/posture"

// Updated answers a change of policy, a suspension or its end.
type Updated struct {
	Updated int `json:"updated"`
}

// ExplainRequest describes a caller and a key.
type ExplainRequest struct {
	KeyID    string   `json:"key_id"`
	UserID   string   `json:"user_id"`
	TenantID string   `json:"tenant_id,omitempty"`
	Scopes   []string `json:"scopes,omitempty"`
	DID      *string  `json:"did,omitempty"`
	// Link asks about the link to the key's workbook whose reader is UserID. It has no tenant and no scopes.
	Link bool `json:"link,omitempty"`
}

// Explanation answers an [ExplainRequest].
type Explanation struct {
	Granted  bool           `json:"granted"`
	Reason   posture.Reason `json:"reason"`
	TenantID string         `json:"tenant_id"`
	Key      *KeyInfo       `json:"key,omitempty"`
	// HasLink says that a reader of that name has been given a link to the workbook, which may have ended.
	HasLink bool `json:"has_link,omitempty"`
}

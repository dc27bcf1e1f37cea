package api

import "github.com/keyturn/keyturn/posture"

// A PolicyEdit is the body of POST /rcp/keys/policy. Its parts apply in this order.
type PolicyEdit struct {
	// Clear names fields to remove.
	Clear []string `json:"clear,omitempty"`
	// Set holds fields to overwrite. An empty one is left alone.
	Set posture.Policy `json:"set,omitzero"`
	// Add and Remove hold single grants, and no conditions.
	Add    posture.Policy `json:"add,omitzero"`
	Remove posture.Policy `json:"remove,omitzero"`
}

// HasGrants reports whether p names any tenant, user or scope.
func HasGrants(p *posture.Policy) bool { return len(p.Tenants)+len(p.Users)+len(p.Scopes) > 0 }

// Updated answers a change of policy.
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
}

// Explanation answers an [ExplainRequest].
type Explanation struct {
	Granted  bool           `json:"granted"`
	Reason   posture.Reason `json:"reason"`
	TenantID string         `json:"tenant_id"`
	Key      *KeyInfo       `json:"key,omitempty"`
}

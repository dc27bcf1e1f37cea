package api

import (
	"time"

	"github.com/keyturn/keyturn/posture"
)

// TokenRequest is the body of POST /admin/tokens.
type TokenRequest struct {
	UserID   string   `json:"user_id"`
	Role     string   `json:"role,omitempty"`
	TenantID string   `json:"tenant_id,omitempty"`
	Scopes   []string `json:"scopes,omitempty"`
	TTL      string   `json:"ttl,omitempty"`
}

// IssuedToken answers a [TokenRequest].
type IssuedToken struct {
	ID    string `json:"id"`
	Token string `json:"token"`
}

// TokenInfo describes an issued token.
type TokenInfo struct {
	ID string `json:"id"`
	posture.Identity
	IssuedBy  string    `json:"issued_by"`
	CreatedAt time.Time `json:"created_at"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
}

// TokenPage is one page of tokens.
type TokenPage struct {
	Tokens []TokenInfo `json:"tokens"`
	Next   string      `json:"next"`
}

// Block is one blocked user.
type Block struct {
	UserID    string    `json:"user_id"`
	TenantID  string    `json:"tenant_id"`
	BlockedAt time.Time `json:"blocked_at"`
}

// BlockPage is one page of blocked users.
type BlockPage struct {
	Blocks []Block `json:"blocks"`
	Next   string  `json:"next"`
}

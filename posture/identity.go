package posture

import (
	"fmt"
	"slices"
	"strings"
)

// DefaultTenant is the tenant of the operator, and of every caller on a server
// that has no other.
const DefaultTenant = "default"

// A Role says which operations a caller may use. Each role includes the ones
// before it. No role overrides a key's policy.
type Role string

const (
	// Client asks for keys.
	Client Role = "client"
	// Engine also escrows keys.
	Engine Role = "engine"
	// Admin also revokes, sets policy, lists and issues tokens, within its tenant.
	Admin Role = "admin"
	// Operator is an admin of [DefaultTenant] who also manages every other tenant.
	Operator Role = "operator"
)

var rolesInOrder = []Role{Client, Engine, Admin, Operator}

// ParseRole reads a role that a token may carry, which [Operator] is not.
func ParseRole(name string) (Role, error) {
	switch r := Role(strings.ToLower(strings.TrimSpace(name))); r {
	case Client, Engine, Admin:
		return r, nil
	default:
		return "", fmt.Errorf("unknown role %q: use client, engine or admin", name)
	}
}

// Includes reports whether r may do all that needed may.
func (r Role) Includes(needed Role) bool {
	rank := slices.Index(rolesInOrder, needed)
	return rank >= 0 && slices.Index(rolesInOrder, r) >= rank
}

// An Identity is who is calling. The zero value is anonymous.
type Identity struct {
	UserID   string   `json:"user_id"`
	TenantID string   `json:"tenant_id"`
	Role     Role     `json:"role"`
	Scopes   []string `json:"scopes,omitempty"`
}

// Authenticated reports whether the identity names a real user. Workbooks
// engines call an anonymous caller "dev", so that name never counts, whatever
// signed it.
func (id Identity) Authenticated() bool {
	return id.UserID != "" && id.UserID != "dev"
}

// Manages reports whether the identity may act on what belongs to tenant, with
// the operations that its role allows.
func (id Identity) Manages(tenant string) bool {
	return id.Authenticated() && (id.Role == Operator || (tenant != "" && id.TenantID == tenant))
}

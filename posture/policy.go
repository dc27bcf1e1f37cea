package posture

import (
	"slices"
	"time"
)

// AnyTenant in [Policy.Tenants] grants every authenticated caller.
const AnyTenant = "*"

// A Policy says who may have one key. Tenants, Users and Scopes are grants, of
// which one must match; with none, the owner's whole tenant is granted. The
// other fields are conditions, and all must hold.
type Policy struct {
	Tenants []string `json:"tenants,omitempty"`
	Users   []User   `json:"users,omitempty"`
	// Scopes count only for callers in the owner's tenant, since any tenant's
	// admin can issue a token with any scope.
	Scopes []string `json:"scopes,omitempty"`

	NotBefore time.Time `json:"not_before,omitzero"`
	// ExpiresAt is the first instant at which the key is refused.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	// MaxReleases is nil for no limit.
	MaxReleases *int64 `json:"max_releases,omitempty"`
	WrappedOnly bool   `json:"wrapped_only,omitempty"`
}

// A User is one grant to one user. With no TenantID it counts only in the
// owner's tenant.
type User struct {
	UserID   string `json:"user_id"`
	TenantID string `json:"tenant_id"`
}

// A Use is the circumstances of one request for a key.
type Use struct {
	Owner    string // the tenant that owns the key
	Time     time.Time
	Released int64 // how many releases have been counted so far
	Wrapped  bool  // whether the key would leave wrapped to a recipient
}

// Check returns [Granted], or the first reason why caller may not have the key.
func (p *Policy) Check(caller Identity, use Use) Reason {
	switch {
	case !caller.Authenticated():
		return Anonymous
	case !p.grants(caller, use.Owner):
		if caller.TenantID != use.Owner {
			return OtherTenant
		}
		return NotGranted
	case !p.NotBefore.IsZero() && use.Time.Before(p.NotBefore):
		return TooEarly
	case !p.ExpiresAt.IsZero() && !use.Time.Before(p.ExpiresAt):
		return Expired
	case p.WrappedOnly && !use.Wrapped:
		return WrappedOnly
	case p.MaxReleases != nil && use.Released >= *p.MaxReleases:
		return UsedUp
	}
	return Granted
}

func (p *Policy) grants(caller Identity, owner string) bool {
	inOwnerTenant := owner != "" && caller.TenantID == owner
	if len(p.Tenants)+len(p.Users)+len(p.Scopes) == 0 {
		return inOwnerTenant
	}
	namesTenant := func(tenant string) bool { return tenant == AnyTenant || tenant == caller.TenantID }
	namesUser := func(u User) bool {
		if u.TenantID == "" {
			return inOwnerTenant && u.UserID == caller.UserID
		}
		return u.TenantID == caller.TenantID && u.UserID == caller.UserID
	}
	isHeld := func(scope string) bool { return inOwnerTenant && slices.Contains(caller.Scopes, scope) }
	return slices.ContainsFunc(p.Tenants, namesTenant) ||
		slices.ContainsFunc(p.Users, namesUser) ||
		slices.ContainsFunc(p.Scopes, isHeld)
}

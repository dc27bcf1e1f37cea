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
	// MaxOpens limits how often each reader may open the key's edition. It is nil for no limit.
	MaxOpens *int64 `json:"max_opens,omitempty"`
	// TrackReaders records who opened the edition, and how often. MaxOpens implies it.
	TrackReaders bool `json:"track_readers,omitempty"`
}

// HasGrants reports whether p names any tenant, user or scope.
func (p *Policy) HasGrants() bool { return len(p.Tenants)+len(p.Users)+len(p.Scopes) > 0 }

// TracksReaders reports whether opens under p are recorded.
func (p *Policy) TracksReaders() bool { return p.TrackReaders || p.MaxOpens != nil }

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
	Opens    int64 // how often the caller has opened the key's edition
	InOpen   bool  // whether the last of those opens still covers this request
	// Sender, if set, made the link that the caller holds. The grants are then read for the sender, and an
	// admin needs none, since it could give itself one. The conditions hold for the caller as for anyone.
	Sender *Identity
}

// Check returns [Granted], or the first reason why caller may not have the key.
func (p *Policy) Check(caller Identity, use Use) Reason {
	return p.check(caller, use, func(u User) bool { return slices.Contains(p.Users, u) })
}

// An Index is a policy that finds a user without reading through its list.
type Index struct {
	policy *Policy
	users  map[User]struct{}
}

// NewIndex indexes p, which must not change afterwards.
func NewIndex(p *Policy) *Index {
	x := &Index{policy: p, users: make(map[User]struct{}, len(p.Users))}
	for _, u := range p.Users {
		x.users[u] = struct{}{}
	}
	return x
}

// Policy returns the indexed policy.
func (x *Index) Policy() *Policy { return x.policy }

// Check is [Policy.Check].
func (x *Index) Check(caller Identity, use Use) Reason {
	return x.policy.check(caller, use, func(u User) bool { _, listed := x.users[u]; return listed })
}

func (p *Policy) check(caller Identity, use Use, lists func(User) bool) Reason {
	switch {
	case !caller.Authenticated():
		return Anonymous
	case use.Sender != nil && !p.letsShare(*use.Sender, use.Owner, lists):
		return NotGranted
	case use.Sender == nil && !p.grants(caller, use.Owner, lists):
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
	case p.MaxOpens != nil && use.Opens >= *p.MaxOpens && (!use.InOpen || *p.MaxOpens == 0):
		return NoOpensLeft
	}
	return Granted
}

func (p *Policy) letsShare(sender Identity, owner string, lists func(User) bool) bool {
	return sender.Manages(owner) && (sender.Role.Includes(Admin) || p.grants(sender, owner, lists))
}

func (p *Policy) grants(caller Identity, owner string, lists func(User) bool) bool {
	inOwnerTenant := owner != "" && caller.TenantID == owner
	if !p.HasGrants() {
		return inOwnerTenant
	}
	namesTenant := func(tenant string) bool { return tenant == AnyTenant || tenant == caller.TenantID }
	isHeld := func(scope string) bool { return slices.Contains(caller.Scopes, scope) }
	return slices.ContainsFunc(p.Tenants, namesTenant) ||
		(caller.TenantID != "" && lists(User{UserID: caller.UserID, TenantID: caller.TenantID})) ||
		(inOwnerTenant && (lists(User{UserID: caller.UserID}) || slices.ContainsFunc(p.Scopes, isHeld)))
}

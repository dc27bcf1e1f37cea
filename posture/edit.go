package posture

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"
)

// An Edit changes some parts of a policy and keeps the others. It is the body of POST /rcp/keys/policy.
// Its parts apply in this order.
type Edit struct {
	// Clear names fields to remove.
	Clear []string `json:"clear,omitempty"`
	// Set holds fields to overwrite. An empty one is left alone.
	Set Policy `json:"set,omitzero"`
	// Add and Remove hold single grants, and no conditions.
	Add    Policy `json:"add,omitzero"`
	Remove Policy `json:"remove,omitzero"`
}

var errWouldWiden = errors.New("this would remove the last grant, and a policy with no grants admits " +
	"the key's whole tenant: grant someone else first, grant the tenant by name, or revoke the key")

// Validate reports what is wrong with the edit, whatever it is applied to.
func (e *Edit) Validate() error {
	for _, field := range e.Clear {
		if !clearField(new(Policy), field) {
			return fmt.Errorf("clear: a policy has no field %.40q", field)
		}
	}
	switch {
	case hasConditions(&e.Add) || hasConditions(&e.Remove):
		return errors.New(`"add" and "remove" take only tenants, users and scopes`)
	case len(e.Clear) == 0 && !hasConditions(&e.Set) &&
		!e.Set.HasGrants() && !e.Add.HasGrants() && !e.Remove.HasGrants():
		return errors.New(`the edit is empty: give "set", "clear", "add" or "remove"`)
	}
	return nil
}

// Apply returns the edited form of old, the policy of a key that owner owns.
// It does not change old.
func (e *Edit) Apply(old *Policy, owner string) (*Policy, error) {
	p := *old
	for _, field := range e.Clear {
		clearField(&p, field)
	}
	p.Tenants, p.Users = orList(e.Set.Tenants, p.Tenants), orList(e.Set.Users, p.Users)
	p.Scopes = orList(e.Set.Scopes, p.Scopes)
	if !e.Set.NotBefore.IsZero() {
		p.NotBefore = e.Set.NotBefore
	}
	if !e.Set.ExpiresAt.IsZero() {
		p.ExpiresAt = e.Set.ExpiresAt
	}
	p.MaxReleases, p.WrappedOnly = cmp.Or(e.Set.MaxReleases, p.MaxReleases), e.Set.WrappedOnly || p.WrappedOnly
	p.MaxOpens, p.TrackReaders = cmp.Or(e.Set.MaxOpens, p.MaxOpens), e.Set.TrackReaders || p.TrackReaders

	if (e.Add.HasGrants() || e.Remove.HasGrants()) && !p.HasGrants() && !old.HasGrants() {
		// No grants means the whole tenant, which one more grant must not shut out.
		p.Tenants = []string{owner}
	}
	same := func(name string) string { return name }
	inOwnTenant := func(u User) User {
		return User{UserID: u.UserID, TenantID: cmp.Or(u.TenantID, owner)}
	}
	p.Tenants = editList(p.Tenants, e.Add.Tenants, e.Remove.Tenants, same)
	p.Users = editList(p.Users, e.Add.Users, e.Remove.Users, inOwnTenant)
	p.Scopes = editList(p.Scopes, e.Add.Scopes, e.Remove.Scopes, same)
	if !p.HasGrants() && (old.HasGrants() || e.Remove.HasGrants()) {
		return nil, errWouldWiden
	}
	if !old.HasGrants() && !e.Add.HasGrants() && !e.Set.HasGrants() {
		p.Tenants = nil
	}
	return &p, p.Validate()
}

func hasConditions(p *Policy) bool {
	return !p.NotBefore.IsZero() || !p.ExpiresAt.IsZero() || p.MaxReleases != nil || p.WrappedOnly || p.TracksReaders()
}

func clearField(p *Policy, field string) (known bool) {
	switch field {
	case "tenants":
		p.Tenants = nil
	case "users":
		p.Users = nil
	case "scopes":
		p.Scopes = nil
	case "not_before":
		p.NotBefore = time.Time{}
	case "expires_at":
		p.ExpiresAt = time.Time{}
	case "max_releases":
		p.MaxReleases = nil
	case "wrapped_only":
		p.WrappedOnly = false
	case "max_opens":
		p.MaxOpens = nil
	case "track_readers":
		p.TrackReaders = false
	default:
		return false
	}
	return true
}

func orList[T any](preferred, other []T) []T {
	if len(preferred) > 0 {
		return preferred
	}
	return other
}

// editList returns a new list, in which no two items have the same identity.
func editList[T comparable](list, add, remove []T, identity func(T) T) (edited []T) {
	skip := map[T]bool{}
	for _, item := range remove {
		skip[identity(item)] = true
	}
	for _, item := range slices.Concat(list, add) {
		if !skip[identity(item)] {
			edited, skip[identity(item)] = append(edited, item), true
		}
	}
	return edited
}

package release

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

var errWouldWiden = errors.New(`this would remove the last grant, and a policy with no grants admits the key's whole tenant: ` +
	`grant someone else first, grant the tenant by name, or revoke the key`)

// checkEdit reports what is wrong with the edit, whatever it is applied to.
func checkEdit(e *api.PolicyEdit) error {
	for _, field := range e.Clear {
		if !clearField(new(posture.Policy), field) {
			return fmt.Errorf("clear: a policy has no field %.40q", field)
		}
	}
	switch {
	case hasConditions(&e.Add) || hasConditions(&e.Remove):
		return errors.New(`"add" and "remove" take only tenants, users and scopes`)
	case len(e.Clear) == 0 && !hasConditions(&e.Set) && !api.HasGrants(&e.Set) && !api.HasGrants(&e.Add) && !api.HasGrants(&e.Remove):
		return errors.New(`the edit is empty: give "set", "clear", "add" or "remove"`)
	}
	return nil
}

// applyEdit returns the edited form of old, the policy of a key that owner owns.
// It does not change old.
func applyEdit(e *api.PolicyEdit, old *posture.Policy, owner string) (*posture.Policy, error) {
	p := *old
	for _, field := range e.Clear {
		clearField(&p, field)
	}
	p.Tenants, p.Users, p.Scopes = orList(e.Set.Tenants, p.Tenants), orList(e.Set.Users, p.Users), orList(e.Set.Scopes, p.Scopes)
	p.NotBefore, p.ExpiresAt = orTime(e.Set.NotBefore, p.NotBefore), orTime(e.Set.ExpiresAt, p.ExpiresAt)
	p.MaxReleases, p.WrappedOnly = cmp.Or(e.Set.MaxReleases, p.MaxReleases), e.Set.WrappedOnly || p.WrappedOnly

	if (api.HasGrants(&e.Add) || api.HasGrants(&e.Remove)) && !api.HasGrants(&p) && !api.HasGrants(old) {
		// No grants means the whole tenant, which one more grant must not shut out.
		p.Tenants = []string{owner}
	}
	same := func(name string) string { return name }
	inOwnTenant := func(u posture.User) posture.User {
		return posture.User{UserID: u.UserID, TenantID: cmp.Or(u.TenantID, owner)}
	}
	p.Tenants = editList(p.Tenants, e.Add.Tenants, e.Remove.Tenants, same)
	p.Users = editList(p.Users, e.Add.Users, e.Remove.Users, inOwnTenant)
	p.Scopes = editList(p.Scopes, e.Add.Scopes, e.Remove.Scopes, same)
	if !api.HasGrants(&p) && (api.HasGrants(old) || api.HasGrants(&e.Remove)) {
		return nil, errWouldWiden
	}
	if !api.HasGrants(old) && !api.HasGrants(&e.Add) && !api.HasGrants(&e.Set) {
		p.Tenants = nil
	}
	return &p, p.Validate()
}

func hasConditions(p *posture.Policy) bool {
	return !p.NotBefore.IsZero() || !p.ExpiresAt.IsZero() || p.MaxReleases != nil || p.WrappedOnly
}

func clearField(p *posture.Policy, field string) (known bool) {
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

func orTime(preferred, other time.Time) time.Time {
	if preferred.IsZero() {
		return other
	}
	return preferred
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

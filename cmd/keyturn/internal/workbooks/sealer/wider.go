package sealer

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

// Wider words each way in which an edition allows what the last one did not.
func Wider(last, edition *api.EditionState, now time.Time) (ways []string) {
	switch {
	case edition.Policy == nil:
	case last.Policy == nil:
		ways = append(ways, "the keys of "+last.Prefix+" differ in policy, or were revoked before the upgrade, "+
			"and some may have been stricter")
	default:
		if added := addedGrants(last.Policy, edition.Policy, last.TenantID); added.HasGrants() {
			ways = append(ways, "it also admits "+cli.Abridge(cli.Grants(added, last.TenantID)))
		}
		ways = append(ways, looserConditions(last.Policy, edition.Policy, now)...)
		if last.Policy.WrappedOnly && !edition.Policy.WrappedOnly && !edition.Wrapped {
			ways = append(ways, "its keys are no longer released only wrapped")
		}
	}
	if last.Wrapped && !edition.Wrapped {
		ways = append(ways, "the server holds its keys, which were in wrapped custody")
	} else if len(last.Recipients) > 0 {
		isOld := func(did string) bool { return slices.Contains(last.Recipients, did) }
		if added := slices.DeleteFunc(slices.Clone(edition.Recipients), isOld); len(added) > 0 {
			ways = append(ways, "its keys are also wrapped to "+cli.Abridge(added))
		}
	}
	return ways
}

// addedGrants returns the grants of policy that admit someone whom old may not.
func addedGrants(old, policy *posture.Policy, owner string) *posture.Policy {
	index := posture.NewIndex(&posture.Policy{Tenants: old.Tenants, Users: old.Users, Scopes: old.Scopes})
	hadTenant := func(tenant string) bool {
		return slices.Contains(old.Tenants, tenant) || slices.Contains(old.Tenants, posture.AnyTenant) ||
			(!old.HasGrants() && tenant == owner)
	}
	hadUser := func(user posture.User) bool {
		caller := posture.Identity{UserID: user.UserID, TenantID: cmp.Or(user.TenantID, owner)}
		return !caller.Authenticated() || index.Check(caller, posture.Use{Owner: owner}) == posture.Granted
	}
	hadScope := func(scope string) bool { return hadTenant(owner) || slices.Contains(old.Scopes, scope) }
	if !policy.HasGrants() {
		policy = &posture.Policy{Tenants: []string{owner}}
	}
	return &posture.Policy{
		Tenants: slices.DeleteFunc(slices.Clone(policy.Tenants), hadTenant),
		Users:   slices.DeleteFunc(slices.Clone(policy.Users), hadUser),
		Scopes:  slices.DeleteFunc(slices.Clone(policy.Scopes), hadScope),
	}
}

func looserConditions(old, policy *posture.Policy, now time.Time) (ways []string) {
	add := func(format string, args ...any) { ways = append(ways, fmt.Sprintf(format, args...)) }
	if old.NotBefore.After(now) && policy.NotBefore.Before(old.NotBefore) {
		add("it opens before %s", old.NotBefore.Format(time.RFC3339))
	}
	switch was := old.ExpiresAt.Format(time.RFC3339); {
	case old.ExpiresAt.IsZero():
	case policy.ExpiresAt.IsZero():
		add("it never expires (was %s)", was)
	case policy.ExpiresAt.After(old.ExpiresAt):
		add("it expires later, at %s (was %s)", policy.ExpiresAt.Format(time.RFC3339), was)
	}
	limit := func(name string, was, is *int64) {
		if was != nil && is == nil {
			add("it has no limit on %ss (was %d)", name, *was)
		} else if was != nil && *is > *was {
			add("it allows %s (was %d)", cli.Plural(int(*is), name), *was)
		}
	}
	limit("release", old.MaxReleases, policy.MaxReleases)
	limit("open", old.MaxOpens, policy.MaxOpens)
	if old.TracksReaders() && !policy.TracksReaders() {
		add("it does not track its readers")
	}
	return ways
}

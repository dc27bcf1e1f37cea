package model_test

import (
	"cmp"
	"encoding/json"
	"regexp"
	"slices"
	"strconv"

	"github.com/keyturn/keyturn/internal/testkit/must"
)

// Policies name only these times, so that no result depends on the clock.
const (
	longAgo      = "2001-01-01T00:00:00Z"
	lessLongAgo  = "2002-01-01T00:00:00Z"
	farAhead     = "2201-01-01T00:00:00Z"
	furtherAhead = "2202-01-01T00:00:00Z"
)

// A user in a policy has no tenant if it is the owner's.
type user struct {
	Name   string `json:"user_id"`
	Tenant string `json:"tenant_id"`
}

type userObject user

func (u user) MarshalJSON() ([]byte, error) {
	if u.Tenant == "" {
		return json.Marshal(u.Name)
	}
	return json.Marshal(userObject(u))
}

func (u *user) UnmarshalJSON(data []byte) error {
	if data[0] == '"' {
		return json.Unmarshal(data, &u.Name)
	}
	return json.Unmarshal(data, (*userObject)(u))
}

// A limit of 0 is none, and nothing stands for a limit that really is 0.
type limit int

const nothing limit = -1

func (l *limit) UnmarshalJSON(data []byte) error {
	n, err := strconv.Atoi(string(data))
	*l = cmp.Or(limit(n), nothing)
	return err
}

func (l limit) reached(count int) bool { return l != 0 && count >= int(l) }

// A policy is as docs/reference/policy.md describes it. Its lists are never changed in place.
type policy struct {
	Tenants      []string `json:"tenants,omitempty"`
	Users        []user   `json:"users,omitempty"`
	Scopes       []string `json:"scopes,omitempty"`
	NotBefore    string   `json:"not_before,omitempty"`
	ExpiresAt    string   `json:"expires_at,omitempty"`
	MaxReleases  limit    `json:"max_releases,omitempty"`
	MaxOpens     limit    `json:"max_opens,omitempty"`
	TrackReaders bool     `json:"track_readers,omitempty"`
	WrappedOnly  bool     `json:"wrapped_only,omitempty"`
}

var filler = regexp.MustCompile(`("someone-else-\d",)+`)

func (p policy) String() string { return abridged(p) }

func abridged(value any) string {
	return filler.ReplaceAllString(string(must.Get(json.Marshal(value))), "…")
}

func (p policy) equal(q policy) bool {
	return sameSet(p.Tenants, q.Tenants) && sameSet(p.Users, q.Users) && sameSet(p.Scopes, q.Scopes) &&
		p.NotBefore == q.NotBefore && p.ExpiresAt == q.ExpiresAt && p.MaxReleases == q.MaxReleases &&
		p.MaxOpens == q.MaxOpens && p.TrackReaders == q.TrackReaders && p.WrappedOnly == q.WrappedOnly
}

func (p policy) hasGrants() bool { return len(p.Tenants)+len(p.Users)+len(p.Scopes) > 0 }

func (p policy) countsReaders() bool { return p.MaxOpens > 0 || p.TrackReaders }

func (p policy) admits(c caller, owner string) bool {
	if c.link != nil {
		return c.link.sender.role == admin || p.admits(c.link.sender, owner)
	}
	if slices.Contains(p.Tenants, "*") || slices.Contains(p.Tenants, c.Tenant) || slices.Contains(p.Users, c.user) {
		return true
	}
	return c.Tenant == owner &&
		(!p.hasGrants() || slices.Contains(p.Users, user{Name: c.Name}) || slices.Contains(p.Scopes, c.scope))
}

// An edit is the body of POST /rcp/keys/policy.
type edit struct {
	Clear  []string `json:"clear,omitempty"`
	Set    policy   `json:"set,omitzero"`
	Add    policy   `json:"add,omitzero"`
	Remove policy   `json:"remove,omitzero"`
}

// apply returns the edited policy, or why the edit is a conflict.
func (e edit) apply(old policy, owner string) (p policy, conflict string) {
	fields := map[string]json.RawMessage{}
	recode(old, &fields)
	for _, name := range e.Clear {
		delete(fields, name)
	}
	recode(e.Set, &fields)
	recode(fields, &p)

	// No grants means the owner's tenant, which an edit of grants first lists.
	implied := !old.hasGrants() && !p.hasGrants() && (e.Add.hasGrants() || e.Remove.hasGrants())
	if implied {
		p.Tenants = []string{owner}
	}
	p.Tenants, p.Users = with(p.Tenants, e.Add.Tenants), with(p.Users, e.Add.Users)
	p.Scopes = with(p.Scopes, e.Add.Scopes)

	hadGrants := old.hasGrants() || p.hasGrants()
	p.Tenants, p.Users = without(p.Tenants, e.Remove.Tenants), without(p.Users, e.Remove.Users)
	p.Scopes = without(p.Scopes, e.Remove.Scopes)
	switch {
	case hadGrants && !p.hasGrants():
		return old, "the last grant would go"
	case p.NotBefore >= cmp.Or(p.ExpiresAt, furtherAhead):
		return old, "not_before would not be before expires_at"
	case implied && !e.Add.hasGrants():
		p.Tenants = nil
	}
	return p, ""
}

// recode sets in target the fields that value has in JSON.
func recode(value, target any) {
	if err := json.Unmarshal(must.Get(json.Marshal(value)), target); err != nil {
		panic(err)
	}
}

func with[T comparable](list, more []T) []T { return slices.Concat(list, without(more, list)) }

func without[T comparable](list, gone []T) []T {
	return where(list, func(item T) bool { return !slices.Contains(gone, item) })
}

func sameSet[T comparable](a, b []T) bool {
	return slices.Equal(a, b) || len(without(a, b))+len(without(b, a)) == 0
}

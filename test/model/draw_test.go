package model_test

import (
	"crypto/ed25519"
	"fmt"
	"slices"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/keywrap"
)

var (
	anonymous = caller{}
	operator  = caller{user{"operator", "default"}, admin, "", nil}
	// Both tenants have an ada and an ann, who must never be taken for each other.
	members = []caller{
		{user{"ada", "acme"}, admin, "", nil}, {user{"eng", "acme"}, engine, "", nil},
		{user{"ann", "acme"}, client, "premium", nil}, {user{"bob", "acme"}, client, "", nil},
		{user{"ada", "beta"}, admin, "", nil}, {user{"eng", "beta"}, engine, "", nil},
		{user{"ann", "beta"}, client, "", nil}, {user{"cy", "beta"}, client, "premium", nil},
	}
	callers = append([]caller{anonymous, operator}, members...)

	// One name begins with another, which an act on the shorter must not reach.
	workbookNames = []string{"shop", "shopping", "lab"}
	firstWriters  = map[string]string{"shop": "acme", "shopping": "acme", "lab": "beta"}

	dids, identities = newIdentities(4)
)

func newIdentities(n int) (dids []string, identities map[string]ed25519.PrivateKey) {
	identities = map[string]ed25519.PrivateKey{}
	for i := range n {
		identity := ed25519.NewKeyFromSeed(slices.Repeat([]byte{byte(i)}, ed25519.SeedSize))
		did := bridge.DID(identity.Public().(ed25519.PublicKey))
		dids, identities[did] = append(dids, did), identity
	}
	return dids, identities
}

// nicknames shortens DIDs for the list of steps.
func nicknames(of ...string) (names []string) {
	for _, did := range of {
		if did != "" {
			names = append(names, fmt.Sprint("did", slices.Index(dids, did)))
		}
	}
	return names
}

func pick[T any](r *run, from []T) T { return from[r.random.IntN(len(from))] }

// some returns up to n of from, in their order.
func some[T any](r *run, from []T, n int) (chosen []T) {
	for _, i := range slices.Sorted(slices.Values(r.random.Perm(len(from))[:min(n, len(from))])) {
		chosen = append(chosen, from[i])
	}
	return chosen
}

func where[T any](from []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(from), func(item T) bool { return !keep(item) })
}

// prefer mostly draws from those that fit, so that steps succeed more often than they are refused.
func prefer[T any](r *run, from []T, percent int, fits func(T) bool) T {
	if fitting := where(from, fits); len(fitting) > 0 && r.chance(percent) {
		return pick(r, fitting)
	}
	return pick(r, from)
}

func (r *run) chance(percent int) bool { return r.random.IntN(100) < percent }

func (r *run) drawSecret() string {
	secret := make([]byte, 32)
	for i := range secret {
		secret[i] = byte(r.random.Uint32())
	}
	return string(secret)
}

func (r *run) drawWorkbook() string {
	r.recent = prefer(r, workbookNames, 60, func(name string) bool { return name == r.recent })
	return r.recent
}

// drawKey returns a live or revoked key that fits, or nil.
func (r *run) drawKey(fits func(*key) bool) *key {
	// The edition is drawn first, or large ones would get every step.
	keys := where(r.all(), fits)
	if len(keys) == 0 {
		return nil
	}
	var prefixes []string
	for _, k := range keys {
		prefixes = append(prefixes, k.prefix())
	}
	prefix := prefer(r, slices.Compact(prefixes), 50, func(p string) bool { return workbookOf(p) == r.recent })
	r.recent = workbookOf(prefix)
	keys = where(keys, func(k *key) bool { return k.prefix() == prefix })
	return prefer(r, keys, 60, func(k *key) bool { return k.live && slices.Index(keys, k) < 4 })
}

// drawActor mostly returns a caller who has the role in that tenant. Until a
// workbook has an owner it always does, so that it is known who will own it.
func (r *run) drawActor(name, tenant string, needed role) caller {
	entitled := func(c caller) bool { return c.Tenant == tenant && c.role >= needed }
	if r.workbooks[name].owner == "" {
		return prefer(r, members, 100, entitled)
	}
	return prefer(r, r.drawCallers(), 88, func(c caller) bool { return entitled(c) || c == operator })
}

// drawSize returns how many files an edition has. The product treats those over 16 and over 100 differently.
func (r *run) drawSize() int { return pick(r, []int{1, 2, 3, 3, 4, 5, 17, 24, 101, 130}) }

// drawRecipients returns nobody for plain escrow.
func (r *run) drawRecipients(size int) []string {
	if r.chance(65) || size > 100 && r.chance(50) { // Wrapping many keys is slow.
		return nil
	}
	return some(r, dids, 1+r.random.IntN(2))
}

func (r *run) drawMaterial(id string, recipients []string) material {
	m := material{secret: r.drawSecret()}
	if len(recipients) > 0 {
		m.copies = map[string]string{}
	}
	for _, did := range recipients {
		m.copies[did] = wrap(m.secret, did, id)
	}
	return m
}

func wrap(secret, did, id string) string {
	recipient := must.Get(bridge.PublicKey(identities[did].Public().(ed25519.PublicKey)))
	return string(must.Get(keywrap.Wrap([]byte(secret), recipient, id)))
}

// unwrap returns "" for a copy that does not open.
func unwrap(wrapped []byte, did, id string) string {
	secret, _ := keywrap.Unwrap(wrapped, must.Get(bridge.PrivateKey(identities[did])), id)
	return string(secret)
}

func (r *run) drawGrants() (p policy) {
	switch r.random.IntN(6) {
	case 0:
		p.Tenants = some(r, []string{"*", "acme", "beta"}, 1+r.random.IntN(2))
	case 1:
		p.Scopes = []string{"premium"}
	default:
		users := []user{{"ada", ""}, {"ann", ""}, {"bob", "acme"}, {"cy", "beta"}, {"eng", ""}}
		p.Users = some(r, users, 1+r.random.IntN(3))
	}
	return p
}

func (r *run) drawPolicy() (p policy) {
	if r.chance(75) {
		p = r.drawGrants()
	}
	if len(p.Users) > 0 && r.chance(45) { // A policy of over 100 bytes is stored apart.
		for i := range 6 + r.random.IntN(2) {
			p.Users = append(p.Users, user{Name: fmt.Sprint("someone-else-", i)})
		}
	}
	if r.chance(12) {
		p.NotBefore = pick(r, []string{longAgo, longAgo, farAhead})
	}
	if r.chance(15) && p.NotBefore != farAhead {
		p.ExpiresAt = pick(r, []string{lessLongAgo, furtherAhead, furtherAhead})
	}
	if r.chance(25) {
		p.MaxReleases = pick(r, []limit{1, 1, 2, 4})
	}
	if r.has(readerLists) {
		p.MaxOpens, p.TrackReaders = pick(r, []limit{0, 0, 0, 0, 0, 0, 0, 1, 1, 2}), r.chance(10)
	}
	p.WrappedOnly = r.chance(6)
	return p
}

func (r *run) drawPolicyOrNone(percent int) *policy {
	if !r.chance(percent) {
		return nil
	}
	p := r.drawPolicy()
	return &p
}

func (r *run) drawEdit() (e edit) {
	switch r.random.IntN(6) {
	case 0:
		fields := []string{"tenants", "users", "scopes", "not_before", "expires_at", "max_releases", "wrapped_only"}
		if r.has(readerLists) {
			fields = append(fields, "max_opens", "track_readers")
		}
		e.Clear = some(r, fields, 3)
	case 1:
		e.Set = r.drawPolicy()
		e.Set.Tenants, e.Set.Users, e.Set.Scopes = nil, nil, nil
		if e.Set.String() == "{}" {
			e.Set.ExpiresAt = furtherAhead
		}
	case 2:
		e.Set = r.drawGrants()
	case 3:
		e.Add = r.drawGrants()
	case 4:
		e.Remove = r.drawGrants()
	default:
		e.Add, e.Remove = r.drawGrants(), r.drawGrants()
	}
	return e
}

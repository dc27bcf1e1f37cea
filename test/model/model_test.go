package model_test

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
)

type role int

const (
	client role = iota + 1
	engine
	admin
)

func (r role) String() string { return []string{"", "client", "engine", "admin"}[r] }

type caller struct {
	user
	role  role
	scope string
	// link is set for the holder of one, who has no tenant.
	link *link
}

func (c caller) String() string {
	if c == anonymous {
		return "anonymous"
	}
	if c.link != nil {
		return fmt.Sprintf("%s's link to %s from step %d", c.Name, c.link.workbook, c.link.step)
	}
	return c.Tenant + "/" + c.Name
}

// A lane has routes of its own. Raw and wrapped keys share theirs, and an id may go from one to the other.
type lane int

const (
	fileLane lane = iota
	blobLane
	eventLane
	pageLane
	ageLane
	// filmLane has a film's playlists, which no route releases. Its keys are in fileLane.
	filmLane
)

// material is a secret and, in wrapped custody, its copies by DID, which are then all that the server gets.
type material struct {
	secret string
	copies map[string]string
}

func (m material) wrapped() bool { return m.copies != nil }

// parts returns what the server can know the material by.
func (m material) parts() []string {
	if m.wrapped() {
		return slices.Sorted(maps.Values(m.copies))
	}
	return []string{m.secret}
}

func (m material) equal(other material) bool { return slices.Equal(m.parts(), other.parts()) }

func (m material) recipients() []string { return slices.Sorted(maps.Keys(m.copies)) }

// A key is an id that has or had a key, in any lane.
type key struct {
	id   string
	lane lane
	live bool
	material
	policy   policy
	releases int
	// puts counts the keys that the id has been given.
	puts        int
	broughtBack bool
	// version is the created_at of an event's newest version, and versions has the secrets of all.
	version  int
	versions map[int]string

	// lastMaterial and lastPolicy are the last write as it was sent, whatever has been changed since.
	lastMaterial material
	lastPolicy   *policy
	// grantors names who added a recipient, and ungranted holds the copies that were taken away.
	grantors  map[string]string
	ungranted map[string]bool
	// revoked holds the parts of revoked keys. False marks one that a restore may take for revoked, or not.
	revoked map[string]bool
	// kept has the policies that a revoked id may come back under. It is nil if a restore has lost them.
	kept []policy
}

func (k *key) prefix() string { return prefixOf(k.id) }

func isFile(k *key) bool { return k.lane == fileLane }

// takesDID reports whether a request for k may name a DID to wrap it to.
func (k *key) takesDID() bool { return k.lane == fileLane || k.lane == eventLane }

func prefixOf(id string) string {
	prefix, _, _ := strings.Cut(id, ":")
	return prefix
}

func workbookOf(prefix string) string {
	name, _, _ := strings.Cut(prefix, "~")
	return name
}

type workbook struct {
	owner string
	// editions is the highest number in use.
	editions  int
	suspended bool
}

type edition struct {
	suspended bool
	// revoked says that all of it was revoked at some time.
	revoked bool
	// lost says that a restore has kept only its number.
	lost bool
	// changes counts the steps that changed its keys, and touches all that were aimed at it.
	changes, touches int
}

type reader struct {
	prefix string
	user
}

// A model is the state that decides who may open what.
type model struct {
	shortWindow bool
	keys        map[string]*key
	ids         []string // sorted by place
	workbooks   map[string]workbook
	editions    map[string]*edition
	opens       map[reader]int
	blocked     map[user]bool
	// links has those that have not ended, and hosted each workbook's last upload.
	links   []caller
	hosted  map[string]*content
	tickets []ticket
	// lostCopies has, by id, the copies that were ungranted from keys which a restore has lost with their ids.
	lostCopies map[string][]string
}

func newModel(shortWindow bool) *model {
	return &model{
		shortWindow: shortWindow, keys: map[string]*key{}, workbooks: map[string]workbook{},
		editions: map[string]*edition{}, opens: map[reader]int{}, blocked: map[user]bool{},
		hosted: map[string]*content{}, lostCopies: map[string][]string{},
	}
}

func (m *model) clone() *model {
	c := newModel(m.shortWindow)
	c.ids, c.workbooks = slices.Clone(m.ids), maps.Clone(m.workbooks)
	c.opens, c.blocked, c.lostCopies = maps.Clone(m.opens), maps.Clone(m.blocked), maps.Clone(m.lostCopies)
	c.links, c.hosted, c.tickets = slices.Clone(m.links), maps.Clone(m.hosted), slices.Clone(m.tickets)
	for prefix, e := range m.editions {
		copied := *e
		c.editions[prefix] = &copied
	}
	for id, k := range m.keys {
		copied := *k
		copied.copies, copied.versions = maps.Clone(k.copies), maps.Clone(k.versions)
		copied.grantors, copied.ungranted = maps.Clone(k.grantors), maps.Clone(k.ungranted)
		copied.revoked, copied.kept = maps.Clone(k.revoked), slices.Clone(k.kept)
		c.keys[id] = &copied
	}
	return c
}

func (m *model) all() []*key {
	keys := make([]*key, len(m.ids))
	for i, id := range m.ids {
		keys[i] = m.keys[id]
	}
	return keys
}

// key returns the id's entry, or for a brand-new id an empty one that is not yet in the model.
func (m *model) key(id string) *key {
	if k := m.keys[id]; k != nil {
		return k
	}
	k := &key{id: id, revoked: map[string]bool{}, kept: []policy{{}}}
	for _, wrapped := range m.lostCopies[id] {
		k.revoked[wrapped] = true
	}
	return k
}

func (m *model) add(k *key) {
	if m.keys[k.id] == nil {
		i, _ := slices.BinarySearchFunc(m.ids, k.id, func(a, b string) int { return cmp.Compare(place(a), place(b)) })
		m.keys[k.id], m.ids = k, slices.Insert(m.ids, i, k.id)
	}
}

func (m *model) owner(prefix string) string { return m.workbooks[workbookOf(prefix)].owner }

// replayClaim is claim for an edition that the audit log names.
func (m *model) replayClaim(prefix, tenant string) {
	isLost := m.editions[prefix] == nil
	e := m.claim(prefix, tenant)
	e.lost = e.lost || isLost
}

// claim makes sure that the edition and its workbook exist.
func (m *model) claim(prefix, tenant string) *edition {
	w := m.workbooks[workbookOf(prefix)]
	w.owner, w.editions = cmp.Or(w.owner, tenant), max(w.editions, editionNumber(prefix))
	m.workbooks[workbookOf(prefix)] = w
	if m.editions[prefix] == nil {
		m.editions[prefix] = &edition{suspended: w.suspended}
	}
	return m.editions[prefix]
}

// shutOut returns why c may ask for nothing now, or "".
func (m *model) shutOut(c caller) string {
	switch {
	case c == anonymous:
		return "anonymous"
	case m.blocked[c.user]:
		return "blocked"
	case c.link == nil:
		return ""
	case !slices.Contains(m.links, c):
		return "the link has ended"
	case m.blocked[c.link.sender.user], m.blocked[user{c.Name, m.owner(c.link.workbook)}]:
		return "the link's sender or reader is blocked"
	}
	return ""
}

// mayAsk starts the verdict on a request that any caller may make.
func (m *model) mayAsk(c caller) (v verdict) {
	why := m.shutOut(c)
	v.refuse(why != "", http.StatusUnauthorized, why)
	return v
}

// mayAct starts the verdict on a request that needs a role in the owner's tenant.
func (m *model) mayAct(c caller, needed role, owner string) (v verdict) {
	if v = m.mayAsk(c); len(v.must) == 0 {
		v.refuse(c.link != nil, http.StatusForbidden, "a link is for no other route")
		v.refuse(c.role < needed, http.StatusForbidden, "the role is too low")
		v.refuse(owner != "" && owner != c.Tenant && c != operator, http.StatusForbidden, "it is another tenant's")
	}
	return v
}

// refusal returns why c may not have the key now, or "". This is the promise under test.
func (m *model) refusal(c caller, k *key, did string) string {
	p := k.policy
	switch {
	case m.shutOut(c) != "":
		return m.shutOut(c)
	case !k.live:
		return "unknown or revoked"
	case c.link != nil && (k.lane != fileLane || workbookOf(k.prefix()) != c.link.workbook):
		return "outside the link"
	case m.editions[k.prefix()].suspended:
		return "suspended"
	case k.wrapped() && k.copies[did] == "":
		return "not_recipient"
	case !p.admits(c, m.owner(k.prefix())):
		return "not_granted"
	case p.NotBefore == farAhead:
		return "too_early"
	case p.ExpiresAt == lessLongAgo:
		return "expired"
	case p.WrappedOnly && did == "" && k.lane != blobLane: // A blob's key always leaves wrapped.
		return "wrapped_only"
	case p.MaxReleases.reached(k.releases):
		return "used_up"
	case m.beginsOpen(c, k) && p.MaxOpens.reached(m.opens[reader{k.prefix(), c.user}]):
		return "no_opens_left"
	}
	return ""
}

func (m *model) beginsOpen(c caller, k *key) bool {
	return k.policy.countsReaders() && (m.shortWindow || m.opens[reader{k.prefix(), c.user}] == 0)
}

// counts reports whether a release of k to c would use something up.
func (m *model) counts(c caller, k *key) bool { return k.policy.MaxReleases > 0 || m.beginsOpen(c, k) }

// released counts the keys that one request gave to c, and returns the opens that it began, not yet counted.
func (m *model) released(c caller, keys ...*key) map[reader]bool {
	opened := map[reader]bool{}
	for _, k := range keys {
		if k.policy.MaxReleases > 0 {
			k.releases++
		}
		if m.beginsOpen(c, k) {
			opened[reader{k.prefix(), c.user}] = true
		}
	}
	return opened
}

// set makes k a live key with new material.
func (m *model) set(k *key, tenant string, fresh material, p policy) {
	m.add(k)
	m.claim(k.prefix(), tenant).changes++
	k.live, k.policy, k.releases, k.puts, k.broughtBack = true, p, 0, k.puts+1, false
	k.material, k.lastMaterial = material{fresh.secret, maps.Clone(fresh.copies)}, fresh
	k.grantors, k.ungranted = map[string]string{}, map[string]bool{}
}

// revoke ends a live key, and returns the parts that may never come back under its id.
func (m *model) revoke(k *key) []string {
	parts := k.parts()
	for _, part := range slices.Concat(parts, k.lastMaterial.parts()) {
		k.revoked[part] = true
	}
	k.live, k.kept = false, []policy{k.policy, k.policy}
	m.editions[k.prefix()].changes++
	return parts
}

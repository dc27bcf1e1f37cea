package model_test

import (
	"maps"
	"net/http"
	"net/url"
	"slices"

	"github.com/keyturn/keyturn/release/api"
)

// sample returns the keys to ask for after a step: some of each edition of the step's workbook, and a few others.
func (r *run) sample() (keys []*key) {
	byEdition := map[string][]*key{}
	for _, k := range r.keysOf(target{prefix: r.recent}) {
		byEdition[k.prefix()] = append(byEdition[k.prefix()], k)
	}
	for _, prefix := range slices.Sorted(maps.Keys(byEdition)) {
		all := byEdition[prefix]
		keys = with(with(keys, some(r, all[:min(len(all), 7)], 4)), some(r, all, 1))
	}
	return with(keys, some(r, r.all(), 3))
}

// checkAll compares server and model both ways, and uses nothing up: every caller
// asks for every key, and the listings of keys and readers must be the model's.
func (r *run) checkAll() {
	r.t.Helper()
	r.awaitDeletions()
	for _, c := range slices.Concat(callers, some(r, r.everyLink, 3)) {
		r.checkReleases(c, r.all())
	}
	for _, c := range r.everyLink {
		r.checkView(c, c.link.workbook)
	}
	for _, name := range workbookNames {
		r.checkWorkbook(name)
	}
	r.checkTickets(r.tickets)
	r.checkListing("", r.all())
	for _, prefix := range slices.Sorted(maps.Keys(r.editions)) {
		r.checkReaders(target{prefix: prefix, exact: r.chance(70)})
	}
}

// checkSome is checkAll for a sample of callers and keys, and for the listings of the step's workbook.
func (r *run) checkSome() {
	r.t.Helper()
	keys := r.sample()
	for _, c := range some(r, r.drawCallers(), 4) {
		r.checkReleases(c, keys)
	}
	if book := (target{prefix: r.recent}); r.recent != "" {
		r.checkListing(book.String(), r.keysOf(book))
		r.checkReaders(book)
		r.checkWorkbook(r.recent)
		r.checkTickets(some(r, where(r.tickets, func(t ticket) bool { return book.covers(t.edition) }), 2))
	}
}

// checkWorkbook compares what the lanes that share a workbook say of it.
func (r *run) checkWorkbook(name string) {
	r.t.Helper()
	r.checkLinks(name)
	r.checkIdentities(name)
}

func (r *run) checkReleases(c caller, keys []*key) {
	r.t.Helper()
	batches := map[string][]*key{}
	var counted []func()
	named := pick(r, dids)
	for _, k := range keys {
		did := ""
		if k.takesDID() && (k.wrapped() || k.policy.WrappedOnly) && r.chance(85) {
			did = named
		}
		if k.lane != fileLane {
			batches[""] = append(batches[""], k)
		}
		switch {
		case r.refusal(c, k, did) == "" && r.counts(c, k):
			counted = append(counted, func() { r.checkExplained(c, k, did) })
		case k.lane == fileLane:
			batches[did] = append(batches[did], k)
		default:
			r.releaseOne(c, k, did)
		}
	}
	for _, did := range []string{"", named} {
		for batch := range slices.Chunk(batches[did], api.MaxKeysAsked) {
			r.releaseBatch(c, batch, did)
		}
	}
	for _, explain := range some(r, counted, 2) {
		explain()
	}
}

// checkExplained stands in for a release that the model allows, and that would be counted.
func (r *run) checkExplained(c caller, k *key, did string) {
	r.t.Helper()
	if c.link != nil { // "explain" cannot name one, so only the steps that open ask.
		return
	}
	if k.lane == blobLane { // Its key leaves wrapped, which "explain" assumes only with a DID.
		did = dids[0]
	}
	body := withDID(did, map[string]any{"key_id": k.id, "user_id": c.Name, "tenant_id": c.Tenant})
	if c.scope != "" {
		body["scopes"] = []string{c.scope}
	}
	var explained struct {
		Granted bool
		Reason  string
	}
	r.call(operator, http.MethodPost, "/rcp/keys/explain", body).Want(http.StatusOK).Decode(&explained)
	if !explained.Granted {
		r.fail("%s would be refused %s as %s, which the model allows (policy %v)", c, k.id, explained.Reason, k.policy)
	}
}

type listedKey struct {
	ID         string `json:"key_id"`
	Tenant     string `json:"tenant_id"`
	Recipients []string
	Policy     policy
	Releases   int
}

func (r *run) list(filter string) map[string]listedKey {
	r.t.Helper()
	listed := map[string]listedKey{}
	if filter != "" {
		filter += "&"
	}
	for after := ""; ; {
		var page struct {
			Keys []listedKey
			Next string
		}
		path := "/rcp/keys?" + filter + "limit=250&after=" + url.QueryEscape(after)
		r.call(operator, http.MethodGet, path, nil).Want(http.StatusOK).Decode(&page)
		for _, k := range page.Keys {
			listed[k.ID] = k
		}
		if after = page.Next; after == "" {
			return listed
		}
	}
}

func (r *run) checkListing(filter string, keys []*key) {
	r.t.Helper()
	listed := r.list(filter)
	for _, k := range where(keys, func(k *key) bool { return k.live && k.lane != pageLane }) {
		got, found := listed[k.id]
		delete(listed, k.id)
		switch {
		case !found:
			r.fail("%s is live in the model, and not listed", k.id)
		case got.Tenant != r.owner(k.prefix()):
			r.fail("%s belongs to %s, and in the model to %s", k.id, got.Tenant, r.owner(k.prefix()))
		case !got.Policy.equal(k.policy):
			r.fail("%s has the policy %v, and in the model %v", k.id, got.Policy, k.policy)
		case !sameSet(got.Recipients, k.recipients()):
			r.fail("%s has the recipients %v, and in the model %v",
				k.id, nicknames(got.Recipients...), nicknames(k.recipients()...))
		case k.policy.MaxReleases > 0 && got.Releases != k.releases:
			r.fail("%s has had %d releases, and in the model %d", k.id, got.Releases, k.releases)
		}
	}
	if len(listed) > 0 {
		r.fail("listed, and not live in the model: %v", slices.Sorted(maps.Keys(listed)))
	}
}

func (r *run) checkReaders(t target) {
	r.t.Helper()
	if !r.has(readerLists) || r.key(t.prefix).lane == pageLane {
		return
	}
	want := map[user]int{}
	for who, opens := range r.opens {
		if t.covers(who.prefix) {
			want[who.user] += opens
		}
	}
	if got := r.readers(t); !maps.Equal(got, want) {
		r.fail("the readers of %s are %v, and in the model %v", t, got, want)
	}
}

func (r *run) readers(t target) map[user]int {
	r.t.Helper()
	var page struct {
		Readers []struct {
			userObject
			Opens int
		}
	}
	r.call(operator, http.MethodGet, readerLists+"?"+t.String(), nil).Want(http.StatusOK).Decode(&page)
	opens := map[user]int{}
	for _, listed := range page.Readers {
		opens[user(listed.userObject)] += listed.Opens
	}
	return opens
}

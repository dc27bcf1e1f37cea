package model_test

import (
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

// An outcome is the server's answer for one key: a status, and with 200 a secret or a wrapped copy.
type outcome struct {
	status          int
	secret, wrapped []byte
}

// compare fails the run unless the outcome is what the model says, and reports whether the key was released.
func (r *run) compare(c caller, k *key, did string, got outcome) bool {
	r.t.Helper()
	why, want := r.refusal(c, k, did), http.StatusNotFound
	switch {
	case why == "":
		want = http.StatusOK
	case r.shutOut(c) != "":
		want = http.StatusUnauthorized
	}
	r.startOverIf(got.status == http.StatusServiceUnavailable)
	switch {
	case got.status == http.StatusOK && why != "":
		r.fail("%s %v was given %s, which the model refuses: %s (policy %v)", c, nicknames(did), k.id, why, k.policy)
	case got.status != want:
		r.fail("%s %v got %d for %s, and the model wants %d (policy %v)",
			c, nicknames(did), got.status, k.id, want, k.policy)
	case why != "":
		return false
	case did == "" && string(got.secret) != k.secret,
		did != "" && len(got.secret) > 0,
		k.wrapped() && string(got.wrapped) != k.copies[did],
		did != "" && !k.wrapped() && unwrap(got.wrapped, did, k.id) != k.secret:
		r.fail("%s %v was given other bytes for %s than the model's %x", c, nicknames(did), k.id, k.secret[:2])
	}
	return true
}

// letWindowPass makes sure that under the short window the next request begins a new open.
func (r *run) letWindowPass() {
	if r.shortWindow {
		time.Sleep(time.Until(r.lastOpen.Add(2 * shortWindow)))
	}
}

func (r *run) count(c caller, keys ...*key) {
	for _, b := range r.backups {
		for _, k := range keys {
			if b.served[k.id]++; k.policy.MaxReleases > 0 {
				b.counted[k.id+k.lastMaterial.secret]++
			}
		}
	}
	for who := range r.released(c, keys...) {
		r.countOpen(who)
	}
}

func (r *run) countOpen(who reader) {
	r.opens[who]++
	r.lastOpen = time.Now()
	r.replayed(func(m *model) { m.opens[who]++ })
}

func withDID(did string, body map[string]any) map[string]any {
	if did != "" {
		body["did"] = did
	}
	return body
}

func idsOf(keys []*key) (ids []string) {
	for _, k := range keys {
		ids = append(ids, k.id)
	}
	return ids
}

// drawReader mostly returns a caller and a DID that may have k.
func (r *run) drawReader(k *key) (c caller, did string) {
	if k.takesDID() && (k.wrapped() || k.policy.WrappedOnly || r.chance(10)) {
		did = prefer(r, append([]string{""}, dids...), 85, func(did string) bool { return k.copies[did] != "" })
	}
	return prefer(r, r.drawCallers(), 80, func(c caller) bool { return r.refusal(c, k, did) == "" }), did
}

// drawCounted mostly returns a key whose releases are counted, since the checks ask for all others anyway.
func (r *run) drawCounted(fits func(*key) bool) *key {
	counted := func(k *key) bool {
		return fits(k) && k.live && (k.policy.MaxReleases > 0 || k.policy.countsReaders())
	}
	if k := r.drawKey(counted); k != nil && r.chance(80) {
		return k
	}
	return r.drawKey(fits)
}

func (r *run) openOne() {
	k := r.drawCounted(func(*key) bool { return true })
	if k == nil {
		return
	}
	c, did := r.drawReader(k)
	r.step("%s: open %s %v", c, k.id, nicknames(did))
	r.note(" -> %t", r.releaseOne(c, k, did))
}

// releaseOne asks for a key by its own lane's route.
func (r *run) releaseOne(c caller, k *key, did string) bool {
	r.t.Helper()
	r.letWindowPass()
	var got outcome
	route := k.lane
	if route == fileLane && did == "" && r.has(films) && r.chance(50) && (isFilmKey(k) || r.chance(20)) {
		route = filmLane
	}
	switch route {
	case fileLane:
		got = outcomeOf(r.call(c, http.MethodPost, servertest.KeyPath(k.id), withDID(did, map[string]any{})))
	case eventLane:
		got = outcomeOf(r.call(c, http.MethodPost, "/request-key", withDID(did, map[string]any{"id": k.id})))
	case blobLane:
		got = r.playBlob(c, k)
	case pageLane:
		got = r.unlockPage(c, k)
	case ageLane:
		got = r.unwrapFile(c, k)
	case filmLane:
		k, got = r.askAsPlayer(c, "/hls/keys/", k)
	}
	if c.link != nil && route != fileLane {
		if !slices.Contains([]int{http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound}, got.status) {
			r.startOverIf(got.status == http.StatusServiceUnavailable)
			r.fail("%s got %d for %s in another lane", c, got.status, k.id)
		}
		return false
	}
	return r.settle(c, k, did, got)
}

// settle is compare, and counts a release.
func (r *run) settle(c caller, k *key, did string, got outcome) bool {
	r.t.Helper()
	released := r.compare(c, k, did, got)
	if released {
		r.count(c, k)
	}
	return released
}

func outcomeOf(answer servertest.Response) outcome {
	var released api.ReleasedKey
	answer.Decode(&released)
	return outcome{answer.Status, released.Key, released.Wrapped}
}

// drawBundle returns the keys of an edition, at times with a second edition's or with revoked ones.
func (r *run) drawBundle() (keys []*key, c caller, did string) {
	first := r.drawCounted(isFile)
	if first == nil {
		return nil, c, ""
	}
	c, did = r.drawReader(first)
	keys = r.filesOf(first.prefix())
	if r.chance(20) {
		keys = with(keys, r.filesOf(r.drawKey(isFile).prefix()))
	}
	allowed := where(keys, func(k *key) bool { return r.refusal(c, k, did) == "" })
	if len(allowed) > 0 && r.chance(50) {
		keys = allowed
	}
	if r.chance(25) {
		keys = some(r, keys, 2)
	}
	return keys, c, did
}

func (r *run) openBatch() {
	if keys, c, did := r.drawBundle(); keys != nil {
		r.step("%s: open a batch of %d from %s on %v", c, len(keys), keys[0].id, nicknames(did))
		r.note(" -> %d released", r.releaseBatch(c, keys, did))
	}
}

// releaseBatch asks /rcp/keys/release, which decides on each key alone and knows no other lane's.
func (r *run) releaseBatch(c caller, keys []*key, did string) int {
	r.t.Helper()
	r.letWindowPass()
	answer := r.call(c, http.MethodPost, "/rcp/keys/release", withDID(did, map[string]any{"key_ids": idsOf(keys)}))
	var batch api.ReleasedKeys
	if answer.Decode(&batch); answer.Status == http.StatusOK && len(batch.Keys) != len(keys) {
		r.fail("%d keys were asked for, and %d answered", len(keys), len(batch.Keys))
	}
	var released []*key
	for i, k := range keys {
		got := outcome{status: answer.Status}
		if answer.Status == http.StatusOK {
			got.secret, got.wrapped = batch.Keys[i].Key, batch.Keys[i].Wrapped
			if refusal := batch.Keys[i].Error; refusal != nil {
				got.status = map[string]int{
					"not_found": http.StatusNotFound, "unavailable": http.StatusServiceUnavailable,
				}[refusal.Code]
			}
		}
		if k.lane != fileLane {
			k = &key{id: k.id}
		}
		if r.compare(c, k, did, got) {
			released = append(released, k)
		}
	}
	r.count(c, released...)
	return len(released)
}

// openWhole sends the same all-or-none open n times at once. As many must succeed as would one after another.
func (r *run) openWhole(n int) {
	keys, c, did := r.drawBundle()
	// Whether racing requests fall into one short window is up to the clock.
	begins := slices.ContainsFunc(keys, func(k *key) bool { return r.beginsOpen(c, k) })
	if keys == nil || n > 1 && r.shortWindow && begins {
		return
	}
	r.step("%s: open all %d from %s on %v, %d at once", c, len(keys), keys[0].id, nicknames(did), n)
	r.letWindowPass()
	type whole struct {
		status  int
		Keys    [][]byte
		Refused *api.ReleasedKey
	}
	answers, errs := make([]servertest.Response, n), make([]error, n)
	var racing sync.WaitGroup
	for i := range n {
		node, body := pick(r, r.nodes), withDID(did, map[string]any{"key_ids": idsOf(keys)})
		racing.Go(func() { answers[i], errs[i] = node.Try(http.MethodPost, wholeOpens, r.tokens[c], body) })
	}
	racing.Wait()
	opens := make([]whole, n)
	for i, answer := range answers {
		must.Succeed(r.t, errs[i])
		r.startOverIf(answer.Status == http.StatusServiceUnavailable)
		opens[i].status = answer.Status
		answer.Decode(&opens[i])
	}
	slices.SortFunc(opens, func(a, b whole) int { return len(b.Keys) - len(a.Keys) })
	for _, open := range opens {
		r.note(" -> %d released", len(open.Keys))
		switch {
		case open.status == http.StatusRequestEntityTooLarge && r.countsAcrossEditions(c, keys):
		case open.status != http.StatusOK:
			r.compare(c, keys[0], did, outcome{status: open.status})
		case open.Refused != nil && len(open.Keys) == 0 && slices.Contains(idsOf(keys), open.Refused.KeyID):
			r.compare(c, r.key(open.Refused.KeyID), did, outcome{status: http.StatusNotFound})
		case open.Refused != nil || len(open.Keys) != len(keys):
			r.fail("the answer is neither all nor none")
		default:
			for i, k := range keys {
				got := outcome{status: open.status, secret: open.Keys[i]}
				if did != "" {
					got.secret, got.wrapped = nil, open.Keys[i]
				}
				r.compare(c, k, did, got)
			}
			r.count(c, keys...)
		}
	}
}

// countsAcrossEditions reports whether the keys are more than one commit is sure to count. One edition's never are.
func (m *model) countsAcrossEditions(c caller, keys []*key) bool {
	counted := where(keys, func(k *key) bool { return m.counts(c, k) })
	return len(counted) > 16 && counted[0].prefix() != counted[len(counted)-1].prefix()
}

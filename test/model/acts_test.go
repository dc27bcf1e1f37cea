package model_test

import (
	"net/http"
	"net/url"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// revokedInOneCommit is the most keys that a revocation turns into tombstones itself, leaving none to the sweep.
const revokedInOneCommit = 100

// A target is what an admin's act names: a key, an edition or a workbook.
type target struct {
	id, prefix string
	exact      bool
}

func (t target) String() string {
	switch {
	case t.id != "":
		return "key_id=" + url.QueryEscape(t.id)
	case t.exact:
		return "prefix=" + t.prefix + "&exact=true"
	}
	return "prefix=" + t.prefix
}

func (t target) isWorkbook() bool { return !t.exact && t.prefix == workbookOf(t.prefix) }

func (t target) covers(prefix string) bool {
	return prefix == t.prefix || !t.exact && workbookOf(prefix) == t.prefix
}

func (m *model) keysOf(t target) []*key {
	if t.id != "" {
		return []*key{m.key(t.id)}
	}
	return where(m.all(), func(k *key) bool { return t.covers(k.prefix()) })
}

// touch returns the editions that an act is aimed at.
func (m *model) touch(t target) (editions []*edition) {
	for prefix, e := range m.editions {
		if t.covers(prefix) {
			e.touches++
			editions = append(editions, e)
		}
	}
	return editions
}

// filesOf leaves out an edition's keys in other lanes.
func (m *model) filesOf(prefix string) []*key {
	return where(m.keysOf(target{prefix: prefix, exact: true}), isFile)
}

func isLive(k *key) bool { return k.live }

// drawTarget also draws who acts, and starts the verdict. Its prefix is "" if there is nothing to act on.
func (r *run) drawTarget(keyPercent int) (t target, by caller, v verdict) {
	k := r.drawKey(func(k *key) bool { return k.lane != pageLane && r.editions[k.prefix()] != nil })
	if k == nil {
		return t, by, v
	}
	switch t.prefix = k.prefix(); {
	case r.chance(keyPercent):
		t.id, t.exact = k.id, true
	case r.chance(40):
		t.prefix = workbookOf(t.prefix)
	default:
		t.exact = r.has(editionRecords) && r.chance(70)
	}
	by = r.drawActor(workbookOf(t.prefix), r.owner(t.prefix), admin)
	return t, by, r.mayAct(by, admin, r.owner(t.prefix))
}

func (r *run) revokeKey() {
	k := r.drawKey(func(k *key) bool { return r.editions[k.prefix()] != nil })
	if k == nil {
		return
	}
	path := servertest.KeyPath(k.id)
	switch {
	case k.lane == pageLane:
		path = "/dca/resources?domain=" + publisherDomain + "&id=" + k.id
	case k.lane == eventLane && r.chance(50):
		path = "/events/" + k.id
	}
	by := r.drawActor(workbookOf(k.prefix()), r.owner(k.prefix()), admin)
	owner := r.owner(k.prefix())
	if path == "/events/"+k.id && !k.live {
		owner = "" // that route tells any admin that nothing matched
	}
	r.revokeAt(path, target{k.id, k.prefix(), true}, by, r.mayAct(by, admin, owner))
}

func (r *run) revokePrefix() {
	if t, by, v := r.drawTarget(0); t.prefix != "" {
		r.revokeAt("/rcp/keys?"+t.String(), t, by, v)
	}
}

func (r *run) revokeAt(path string, t target, by caller, v verdict) {
	r.step("%s: DELETE %s", by, path)
	if len(v.must) == 0 {
		r.markMoment(t.prefix)
	}
	began := time.Now()
	answer := r.call(by, http.MethodDelete, path, nil)
	if !r.agree(v, answer) {
		return
	}
	live := where(r.keysOf(t), isLive)
	r.wantCount(answer, "deleted", len(live))
	for _, e := range r.touch(t) {
		if t.id == "" {
			e.revoked = true
			e.changes++
		}
	}
	if t.id == "" {
		r.replayedAct(t, func(m *model) {
			for _, e := range m.touch(t) {
				e.revoked = true
			}
		})
	}
	if t.isWorkbook() {
		r.endLinks(func(c caller) bool { return c.link.workbook == t.prefix })
	}
	// The log learns of the keys that are left to the sweep only when that has run.
	r.leftToSweep(len(live))
	// The sweep has no line for a key that was brought back, whose fingerprints are known already.
	swept := len(live) <= revokedInOneCommit ||
		r.awaitSweep(where(live, func(k *key) bool { return !k.broughtBack }), began)
	for _, k := range live {
		logged := swept && !k.broughtBack
		id, lane, parts := k.id, k.lane, r.revoke(k)
		r.replayed(func(m *model) { m.replayRevocation(id, lane, parts, logged) })
	}
}

func (r *run) setSuspended(action string, suspended bool) {
	t, by, v := r.drawTarget(0)
	if t.prefix == "" {
		return
	}
	r.step("%s: %s %s", by, action, t)
	answer := r.call(by, http.MethodPost, "/rcp/keys/"+action+"?"+t.String(), nil)
	if !r.agree(v, answer) {
		return
	}
	r.wantCount(answer, "updated", len(where(r.keysOf(t), isLive)))
	r.suspend(t, suspended)
	r.replayedAct(t, func(m *model) { m.suspend(t, suspended) })
}

// replayedAct is replayed for an act on a prefix, whose line also says that the prefix is in use, and whose it is.
func (r *run) replayedAct(t target, change func(*model)) {
	owner := r.owner(t.prefix)
	r.replayed(func(m *model) {
		m.replayClaim(t.prefix, owner)
		change(m)
	})
}

func (m *model) suspend(t target, suspended bool) {
	for _, e := range m.touch(t) {
		e.suspended = suspended
	}
	if t.isWorkbook() {
		w := m.workbooks[t.prefix]
		w.suspended = suspended
		m.workbooks[t.prefix] = w
	}
}

func (r *run) setPolicy() {
	p := r.drawPolicy()
	r.changePolicies(http.MethodPut, p, func(policy, string) (policy, string) { return p, "" })
}

func (r *run) editPolicy() {
	e := r.drawEdit()
	r.changePolicies(http.MethodPost, e, e.apply)
}

func (r *run) changePolicies(method string, body any, change func(old policy, owner string) (policy, string)) {
	t, by, v := r.drawTarget(35)
	if t.prefix == "" {
		return
	}
	r.step("%s: %s policy of %s %s", by, method, t, abridged(body))
	keys, changed := r.keysOf(t), map[string]policy{}
	// Most keys share their policy, and working out an edit is slow.
	var last, next policy
	var conflict string
	cached := false
	changeOf := func(old policy) policy {
		if !cached || !old.equal(last) {
			next, conflict = change(old, r.owner(t.prefix))
			last, cached = old, true
		}
		return next
	}
	inUse := map[string]bool{}
	for _, k := range where(keys, isLive) {
		changed[k.id], inUse[k.prefix()] = changeOf(k.policy), true
		v.refuse(conflict != "", http.StatusConflict, conflict)
	}
	answer := r.call(by, method, "/rcp/keys/policy?"+t.String(), body)
	if !r.agree(v, answer) {
		return
	}
	r.wantCount(answer, "updated", len(changed))
	r.touch(t)
	r.leftToSweep(len(changed))
	for _, k := range keys {
		if k.live {
			r.changePolicy(k, changed[k.id])
			r.notePolicy(k, body)
		} else if inUse[k.prefix()] && k.kept != nil {
			// A revoked id that had no policy of its own goes on following its edition's.
			if edited := changeOf(k.kept[1]); conflict == "" {
				k.kept[1] = edited
			} else {
				k.kept[1].MaxReleases = nothing
			}
		}
	}
}

func (r *run) block() {
	who := pick(r, members)
	if r.setBlocked(http.MethodPut, who) {
		r.blocked[who.user] = true
		r.replayed(func(m *model) { m.blocked[who.user] = true })
	}
}

func (r *run) unblock() {
	if len(r.blocked) == 0 {
		return
	}
	who := prefer(r, members, 90, func(c caller) bool { return r.blocked[c.user] })
	if r.setBlocked(http.MethodDelete, who) {
		delete(r.blocked, who.user)
	}
}

func (r *run) setBlocked(method string, who caller) bool {
	by := prefer(r, without(callers, []caller{who}), 85, func(c caller) bool {
		return c == operator || c.role == admin && c.Tenant == who.Tenant
	})
	r.step("%s: %s the block of %s", by, method, who)
	answer := r.call(by, method, "/admin/blocks/"+who.Name+"?tenant_id="+who.Tenant, nil)
	r.closePlayers() // A blocked user's stream ends only within a second.
	return r.agree(r.mayAct(by, admin, who.Tenant), answer)
}

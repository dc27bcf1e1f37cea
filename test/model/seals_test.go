package model_test

import (
	"net/http"
	"slices"

	"github.com/keyturn/keyturn/release/api"
)

// inTurn takes the steps of one seal until one fails. It may stop between two, and leave the rest to goOn.
func (r *run) inTurn(prefix string, steps []func() bool) {
	for i, step := range steps {
		if !step() {
			return
		}
		if rest := steps[i+1:]; len(rest) > 0 && r.chance(25) {
			r.unfinished = append(r.unfinished, request{workbookOf(prefix), func() { r.inTurn(prefix, rest) }})
			return
		}
	}
}

func (r *run) goOn() {
	if len(r.unfinished) == 0 {
		return
	}
	next := r.unfinished[0]
	r.unfinished, r.recent = r.unfinished[1:], next.workbook
	next.send()
}

// batches splits a seal's keys into writes, and small seals too at times.
func (r *run) batches(entries []entry) [][]entry {
	size := api.MaxKeysWritten
	if len(entries) < size && r.chance(40) {
		size = (len(entries) + 1) / 2
	}
	return slices.Collect(slices.Chunk(entries, size))
}

// seal claims the next edition and fills it, as "keyturn seal" does.
func (r *run) seal() {
	name := r.drawWorkbook()
	by, w := r.drawWriter(name), r.workbooks[name]
	r.step("%s: claim an edition of %s", by, name)
	answer := r.call(by, http.MethodPost, "/rcp/editions", api.Edition{Prefix: name})
	if !r.agree(r.mayAct(by, engine, w.owner), answer) {
		return
	}
	var claimed api.Edition
	answer.Decode(&claimed)
	prefix := claimed.Prefix
	r.note(", %s", prefix)
	if n := editionNumber(prefix); workbookOf(prefix) != name || n != w.editions+1 {
		r.fail("the model wants %s", editionPrefix(name, w.editions+1))
	}
	r.claim(prefix, by.Tenant)
	r.noteWrite(prefix, "")

	entries, p := r.drawEntries(prefix, 0, r.drawSize()), r.drawPolicyOrNone(80)
	var steps []func() bool
	for i, batch := range r.batches(entries) {
		w := write{by: by, entries: batch, Policy: p}
		if r.has(editionRecords) {
			w.Repeat, w.Reserved = true, true
			if i > 0 {
				w.Policy, w.Follows = nil, entries[0].id
			}
		}
		steps = append(steps, func() bool { return r.write(w) })
	}
	if r.chance(10) {
		r.unfinished = append(r.unfinished, request{name, func() { r.inTurn(prefix, steps) }})
		return
	}
	r.inTurn(prefix, steps)
}

// A replacement is the new keys of an edition, as "seal --replace" stages and switches them.
type replacement struct {
	by         caller
	id, prefix string
	policy     *policy
	entries    []entry
	// model and began are the model and the edition when it began.
	model    *model
	began    edition
	switched bool
}

func (r *run) replace() {
	k := r.drawKey(func(k *key) bool { return k.lane == fileLane && r.editions[k.prefix()] != nil })
	if k == nil {
		return
	}
	p := &replacement{by: r.drawWriter(k.prefix()), prefix: k.prefix(), policy: r.drawPolicyOrNone(40), model: r.model}
	size := len(r.keysOf(target{prefix: p.prefix, exact: true}))
	p.entries = r.drawEntries(p.prefix, 0, pick(r, []int{size, size, size + 1, max(1, size-1), r.drawSize()}))

	r.step("%s: begin to replace %s, policy %v", p.by, p.prefix, p.policy)
	body := map[string]any{"prefix": p.prefix}
	if p.policy != nil {
		body["policy"] = p.policy
	}
	answer := r.call(p.by, http.MethodPost, "/rcp/replacements", body)
	if !r.agree(r.mayAct(p.by, engine, r.owner(p.prefix)), answer) {
		return
	}
	var begun struct{ ID string }
	answer.Decode(&begun)
	r.noteWrite(p.prefix, "")
	r.editions[p.prefix].changes++ // It takes the place of an earlier one.
	p.id, p.began = begun.ID, *r.editions[p.prefix]
	r.remember(p.entries)

	var steps []func() bool
	keep := func(send func() bool) {
		steps = append(steps, func() (succeeded bool) {
			r.sendAndKeep(p.prefix, func() { succeeded = send() })
			return succeeded
		})
	}
	for _, batch := range r.batches(p.entries) {
		keep(func() bool { return r.stage(p, batch) })
	}
	keep(func() bool { return r.switchTo(p) })
	r.inTurn(p.prefix, steps)
}

// inheritance returns the policies that a new id may take from an edition's keys, and whether those may differ.
func inheritance(keys []*key) (inherited []policy, differ bool) {
	for _, k := range where(keys, isLive) {
		inherited = append(inherited, k.policy)
	}
	lost := false
	if len(inherited) == 0 {
		for _, k := range keys {
			inherited, lost = append(inherited, k.kept...), lost || k.kept == nil
		}
	}
	return inherited, lost || slices.ContainsFunc(inherited, func(p policy) bool { return !p.equal(inherited[0]) })
}

// judgeReplacement also returns the policies that a new id may take.
func (m *model) judgeReplacement(p *replacement, entries []entry, switching bool) (v verdict, inherited []policy) {
	if v = m.mayAct(p.by, engine, m.owner(p.prefix)); len(v.must) > 0 {
		return v, nil
	}
	now := m.editions[p.prefix]
	if p.switched || p.model != m {
		v.allow(true, http.StatusConflict)
		return v, nil
	}
	v.refuse(now.changes != p.began.changes, http.StatusConflict, "the edition has changed since it began")
	v.allow(now.touches != p.began.touches, http.StatusConflict)

	keys := m.keysOf(target{prefix: p.prefix, exact: true})
	live := where(keys, isLive)
	inherited, differ := inheritance(keys)
	for _, e := range entries {
		k := m.key(e.id)
		v.refuseRevoked(k, e.material)
		unsettled := p.policy == nil && differ && (m.keys[e.id] == nil || !k.live && k.kept == nil)
		v.allow(unsettled, http.StatusConflict)
		// Once all its keys are revoked, an edition knows only whether any had a policy of its own.
		v.allow(p.policy == nil && m.keys[e.id] == nil && len(live) == 0 && len(keys) > 0, http.StatusConflict)
		v.refuse(unsettled && switching && len(live) > 0 && m.keys[e.id] == nil, http.StatusConflict,
			"an id is new, and the edition's keys differ in policy")
	}
	return v, inherited
}

func (r *run) stage(p *replacement, batch []entry) bool {
	r.step("%s: stage %s", p.by, describe(batch))
	v, _ := r.judgeReplacement(p, batch, false)
	body := map[string]any{"keys": bodies(batch), "replacement": p.id}
	if !r.agree(v, r.call(p.by, http.MethodPost, "/rcp/keys", body)) {
		return false
	}
	for _, e := range batch {
		r.noteWrite(p.prefix, e.id)
	}
	return true
}

func (r *run) switchTo(p *replacement) bool {
	r.step("%s: switch %s to %s", p.by, p.prefix, describe(p.entries))
	v, inherited := r.judgeReplacement(p, p.entries, true)
	body := map[string]any{"prefix": p.prefix, "id": p.id, "keys": len(p.entries)}
	if !r.agree(v, r.call(p.by, http.MethodPost, "/rcp/replacements/switch", body)) {
		return false
	}
	if !p.switched {
		r.apply(p.by, p.entries, p.policy, inherited)
		r.leftToSweep(len(p.entries))
		p.switched = true
	}
	return true
}

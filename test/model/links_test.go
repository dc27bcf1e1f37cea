package model_test

import (
	"net/http"
	"slices"

	"github.com/keyturn/keyturn/release/api"
)

// Two readers have the names of members, whose grants they must not get, and whose blocks they may.
var readerNames = []string{"ann", "cy", "eve"}

// A link is one secret. It never changes, so models share it.
type link struct {
	step     int
	workbook string
	sender   caller
}

// drawCallers returns all that have a token, and a few links: mostly to the last step's workbook.
func (r *run) drawCallers() []caller {
	here := where(r.everyLink, func(c caller) bool { return c.link.workbook == r.recent })
	return with(slices.Concat(callers, some(r, here, 3)), some(r, r.everyLink, 1))
}

func (r *run) makeLink() {
	k := r.drawKey(func(k *key) bool { return isFile(k) && r.editions[k.prefix()] != nil })
	if k != nil {
		r.makeLinkTo(workbookOf(k.prefix()))
	}
}

func (r *run) makeLinkTo(name string) {
	by, readers := r.drawWriter(name), some(r, readerNames, 1+r.random.IntN(2))
	if r.chance(40) { // Only an engine's links depend on grants.
		by = prefer(r, members, 100, func(c caller) bool { return c.role == engine && c.Tenant == r.owner(name) })
	}
	r.step("%s: make links to %s for %v", by, name, readers)
	v, live := r.mayAct(by, engine, r.owner(name)), where(r.keysOf(target{prefix: name}), isLive)
	made := &link{len(r.steps), name, by}
	// A link that would open nothing may be refused.
	v.allow(len(live) == 0, http.StatusConflict)
	v.allow(!slices.ContainsFunc(live, func(k *key) bool {
		return k.policy.admits(caller{link: made}, r.owner(name))
	}), http.StatusForbidden)
	answer := r.call(by, http.MethodPost, shareLinks, api.LinksRequest{Workbook: name, Readers: readers})
	if !r.agree(v, answer) {
		return
	}
	var links api.NewLinks
	answer.Decode(&links)
	for i, reader := range readers {
		if again := slices.Contains(r.linked(name), reader); links.Links[i].Again != again {
			r.fail("the model wants \"again\" to be %t for %s", again, reader)
		}
		c := caller{user: user{Name: reader}, role: client, link: made}
		r.tokens[c], r.links, r.everyLink = links.Links[i].Token, append(r.links, c), append(r.everyLink, c)
	}
}

// linked returns the readers who have a link to the workbook.
func (m *model) linked(name string) (readers []string) {
	for _, c := range m.links {
		if c.link.workbook == name {
			readers = with(readers, []string{c.Name})
		}
	}
	return readers
}

func (r *run) unshare() {
	known := where(r.everyLink, func(c caller) bool { return r.owner(c.link.workbook) != "" })
	if len(known) == 0 {
		return
	}
	gone := prefer(r, known, 80, func(c caller) bool { return slices.Contains(r.links, c) })
	name := gone.link.workbook
	r.recent = name
	by := r.drawWriter(name)
	r.step("%s: unshare %s with %s", by, name, gone.Name)
	answer := r.call(by, http.MethodDelete, shareLinks+"?workbook="+name+"&reader="+gone.Name, nil)
	if !r.agree(r.mayAct(by, engine, r.owner(name)), answer) {
		return
	}
	var ended api.Deleted
	if answer.Decode(&ended); ended.Deleted > 0 != slices.Contains(r.linked(name), gone.Name) {
		r.fail("the model has links for %v\nthe server said %s", r.linked(name), answer.Body)
	}
	r.endLinks(func(c caller) bool { return c.link.workbook == name && c.Name == gone.Name })
}

// endLinks is for good: a restore ends them again, and nothing undoes it.
func (r *run) endLinks(which func(caller) bool) {
	end := func(m *model) { m.links = slices.DeleteFunc(m.links, which) }
	end(r.model)
	r.replayed(end)
}

// checkLinks compares the listing of a workbook that has ever been shared, and what a few callers are told of it.
func (r *run) checkLinks(name string) {
	r.t.Helper()
	shared := slices.ContainsFunc(r.everyLink, func(c caller) bool { return c.link.workbook == name })
	if r.owner(name) == "" || !shared && r.hosted[name] == nil {
		return
	}
	var page api.LinkPage
	r.call(operator, http.MethodGet, shareLinks+"?workbook="+name, nil).Want(http.StatusOK).Decode(&page)
	var readers []string
	for _, listed := range page.Links {
		readers = append(readers, listed.Reader)
	}
	if edition := r.served(name).edition; !sameSet(readers, r.linked(name)) || page.Edition != edition {
		r.fail("%s has links for %v and hosts %q, and in the model %v and %q",
			name, readers, page.Edition, r.linked(name), edition)
	}
	own := where(r.links, func(c caller) bool { return c.link.workbook == name })
	for _, c := range append(some(r, own, 2), pick(r, r.drawCallers())) {
		r.checkView(c, name)
	}
}

package model_test

// A ticket stands for its holder, in one edition: for its hosted files in fileLane, or for its film in filmLane.
type ticket struct {
	step    int
	holder  caller
	lane    lane
	edition string
	root    string
}

// drawTicketKey returns a key to ask for, mostly one that the ticket is good for.
func (r *run) drawTicketKey(t ticket) *key {
	if t.lane == filmLane {
		return prefer(r, r.keysOf(target{prefix: workbookOf(t.edition)}), 80, func(k *key) bool {
			return k.prefix() == t.edition && isFilmKey(k)
		})
	}
	served := r.served(workbookOf(t.edition))
	return prefer(r, r.filesOf(t.edition), 90, func(k *key) bool { return served.secrets[k.id] != "" })
}

func (r *run) releaseByTicket(t ticket, k *key) bool {
	r.t.Helper()
	r.letWindowPass()
	if t.lane == fileLane {
		return r.fetchFile(t, k)
	}
	k, got := r.askAsPlayer(anonymous, t.root+"keys/", k)
	if k.prefix() != t.edition {
		k = &key{id: k.id}
	}
	return r.settle(t.holder, k, "", got)
}

func (r *run) useTicket() {
	if len(r.tickets) == 0 {
		return
	}
	t := pick(r, r.tickets[max(0, len(r.tickets)-4):])
	r.recent = workbookOf(t.edition)
	k := r.drawTicketKey(t)
	r.step("%s: ask for %s with the ticket from step %d", t.holder, k.id, t.step)
	r.note(" -> %t", r.releaseByTicket(t, k))
}

// checkTickets asks with each for one key, unless that would use something up.
func (r *run) checkTickets(tickets []ticket) {
	r.t.Helper()
	for _, t := range tickets {
		if k := r.drawTicketKey(t); r.refusal(t.holder, k, "") != "" || !r.counts(t.holder, k) {
			r.releaseByTicket(t, k)
		}
		if t.lane == filmLane {
			r.checkPlaylist(t)
		}
	}
}

package console

import (
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

const (
	actionSweep = "sweep"
	// Lines further apart than longestPause belong to two opens or two seals. Some clients make a request for each
	// file, so the request id does not tell.
	longestPause = time.Minute
)

// A group is the lines that may make one row. It is zero for a line that stands alone.
type group struct {
	action, lane, request, subject string
	// The rest is for the files of an edition, as one caller opens or seals it.
	caller               posture.User
	address, did, detail string
	outcome              actors.Outcome
	reason               posture.Reason
}

func groupOf(e *actors.Event) group {
	_, isFile := escrow.Path(e.KeyID)
	switch {
	case e.Action == actionSweep:
		return group{action: e.Action, subject: escrow.Prefix(e.KeyID)}
	case e.Covers != "":
		return group{action: e.Action, request: e.RequestID, subject: e.Covers}
	case isFile && (e.Lane == "" || e.Lane == keys.LinkLane) &&
		(e.Action == "release" || e.Action == "put" || e.Action == "mint"):
		g := group{
			action: e.Action, lane: e.Lane, subject: escrow.Prefix(e.KeyID),
			caller:  posture.User{UserID: e.User, TenantID: e.Tenant},
			address: e.Address, did: e.DID, outcome: e.Outcome, reason: e.Reason,
		}
		if !g.isServed() {
			g.detail = e.Detail
		}
		return g
	}
	return group{}
}

// isServed reports whether the lines are of an open of hosted files. Its first line alone has a detail. The others
// come as the reader reads, with any pause, and a file comes again for each range.
func (g group) isServed() bool { return g.lane == keys.LinkLane && g.outcome == actors.Done }

// A run is the lines of a group that are in its oldest row so far.
type run struct {
	row    int
	oldest time.Time
	ids    map[string]bool
}

// takes reports whether the older line e belongs to the row. A file that comes again begins another open or seal.
func (r *run) takes(g group, e *actors.Event) bool {
	return r != nil && (g.outcome == "" || g.isServed() || (!r.ids[e.KeyID] && r.oldest.Sub(e.Time) <= longestPause))
}

// fold makes one row of an open, of a seal, of an edition's sweep, and of an act on a prefix that
// wrote a line for each key. The events come newest first, and so do the rows.
func fold(events []actors.Event) []api.RecentRow {
	rows, runs := []api.RecentRow{}, map[group]*run{}
	var last group
	for i := range events {
		e := &events[i]
		if e.Action == keys.ActionOpen && e.Outcome == actors.Done {
			last = group{} // The row of its releases stands for it, and they begin here.
			continue
		}
		last = groupOf(e)
		r := runs[last]
		if r.takes(last, e) {
			row := &rows[r.row]
			if row.Lines, row.KeyID = row.Lines+1, escrow.Prefix(e.KeyID); row.Detail != e.Detail {
				row.Detail = ""
			}
		} else {
			r = &run{row: len(rows), ids: map[string]bool{}}
			line := (&audit.Entry{Event: *e}).API().AuditEvent
			line.Revoked, line.Fingerprint = "", ""
			rows = append(rows, api.RecentRow{Lines: 1, AuditEvent: line})
		}
		if r.oldest, r.ids[e.KeyID] = e.Time, true; last.isServed() && e.Detail != "" {
			delete(runs, last)
		} else if last != (group{}) {
			runs[last] = r
		}
	}
	// The lines that were read may end inside an act, or among sweeps that ran side by side.
	for g, r := range runs {
		rows[r.row].AtLeast = g == last || g.isServed() || (g.action == actionSweep && last.action == g.action)
	}
	return rows
}

package console

import (
	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

const actionSweep = "sweep"

// listRecent reads ever more of the log until it has enough rows, so that the sweep of a large
// workbook does not hide the revocation that caused it.
func (a *admin) listRecent(call *release.Call) error {
	if _, err := a.runtime.Read(call.Context(), call.Act()); err != nil {
		return err
	}
	limit, err := call.Limit()
	if err != nil {
		return err
	}
	for lines := 2 * limit; ; lines *= 16 {
		events, err := a.log.Recent(call.Context(), call.Caller.Identity, lines)
		if err != nil {
			return err
		}
		if rows := fold(events); len(rows) > limit || len(events) < lines {
			return call.Reply(api.RecentRows{Rows: rows[:min(limit, len(rows))]})
		}
	}
}

// A group is the lines that make one row. It is zero for a line that stands alone.
type group struct{ action, request, subject string }

func groupOf(e *actors.Event) group {
	if e.Action == actionSweep {
		return group{action: e.Action, subject: escrow.Prefix(e.KeyID)}
	} else if e.Covers != "" {
		return group{action: e.Action, request: e.RequestID, subject: e.Covers}
	}
	return group{}
}

// fold makes one row of an edition's sweep, and one of an act on a prefix that wrote a line for
// each key. The events come newest first, and so do the rows.
func fold(events []actors.Event) []api.RecentRow {
	rows, rowOf := []api.RecentRow{}, map[group]int{}
	var last group
	for i := range events {
		e := &events[i]
		last = groupOf(e)
		if at, seen := rowOf[last]; seen {
			row := &rows[at]
			if row.Lines, row.KeyID = row.Lines+1, escrow.Prefix(e.KeyID); row.Detail != e.Detail {
				row.Detail = ""
			}
			continue
		}
		if last != (group{}) {
			rowOf[last] = len(rows)
		}
		rows = append(rows, api.RecentRow{Lines: 1, AuditEvent: api.AuditEvent{
			Time: e.Time, Action: e.Action, Outcome: string(e.Outcome), Reason: e.Reason,
			User: e.User, Tenant: e.Tenant, Role: e.Role, Address: e.Address, RequestID: e.RequestID,
			Lane: e.Lane, KeyID: e.KeyID, Owner: e.Owner, DID: e.DID, Detail: e.Detail, Covers: e.Covers,
		}})
	}
	// The lines that were read may end inside an act, or among sweeps that ran side by side.
	for g, at := range rowOf {
		rows[at].AtLeast = g == last || (g.action == actionSweep && last.action == g.action)
	}
	return rows
}

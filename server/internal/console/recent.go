package console

import (
	"github.com/keyturn/keyturn/internal/records/listing"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

// listRecent reads ever more of the log until it has enough rows, so that the sweep of a large
// workbook does not hide the revocation that caused it.
func (a *admin) listRecent(call *release.Call) error {
	if _, err := a.runtime.Read(call.Context(), call.Act()); err != nil {
		return err
	}
	limit, err := listing.PageSize(call.Query("limit"))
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

package audit

import (
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
)

// A Filter selects the events that match all of its fields that are set.
type Filter struct {
	KeyID string
	// Workbook takes in its editions. An edition, such as "shop~2", is only itself.
	Workbook string
	User     string
	// Tenant is the caller's or the owner's.
	Tenant  string
	Action  string
	Outcome actors.Outcome
	// Since is included, and Until is not.
	Since, Until time.Time
}

// Matches reports whether f selects e.
func (f *Filter) Matches(e *actors.Event) bool {
	prefix := escrow.Prefix(e.KeyID)
	workbook, _ := escrow.SplitEdition(prefix)
	return (f.KeyID == "" || f.KeyID == e.KeyID) &&
		(f.Workbook == "" || f.Workbook == prefix || f.Workbook == workbook) &&
		(f.User == "" || f.User == e.User) &&
		(f.Tenant == "" || f.Tenant == e.Tenant || f.Tenant == e.Owner) &&
		(f.Action == "" || f.Action == e.Action) &&
		(f.Outcome == "" || f.Outcome == e.Outcome) &&
		!e.Time.Before(f.Since) && (f.Until.IsZero() || e.Time.Before(f.Until))
}

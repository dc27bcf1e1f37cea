package admin

import (
	"context"
	"net/http"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/storage/journal"
	"github.com/keyturn/keyturn/internal/storage/rootkey"
	"github.com/keyturn/keyturn/internal/storage/undo"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

type journalRoutes struct {
	runtime *actors.Runtime
	journal *journal.Journal
	root    rootkey.Source
}

// JournalRoutes returns the operator's route to undo a revocation, and the journal's metrics. The journal may be nil.
func JournalRoutes(runtime *actors.Runtime, j *journal.Journal, root rootkey.Source) release.RouteSet {
	r := &journalRoutes{runtime: runtime, journal: j, root: root}
	set := release.RouteSet{Routes: []release.Route{{
		ID: "restoreWorkbook", Method: http.MethodPost, Path: "/admin/journal/restore",
		Summary: "Bring a revoked workbook back from the journal", Role: posture.Operator, Action: undo.Action,
		Handle: r.restore, Timeout: storeTimeout, Body: api.RestoreWorkbookRequest{}, Answer: api.RestoredWorkbook{},
	}}}
	if j != nil {
		set.Collectors = j.Collectors()
	}
	return set
}

func (r *journalRoutes) restore(call *release.Call) error {
	var request api.RestoreWorkbookRequest
	if err := call.Bind(&request); err != nil {
		return err
	}
	switch err := escrow.CheckID(request.Workbook); {
	case err != nil:
		return fault.BadRequest("workbook: %v", err)
	case request.Until.IsZero() || request.Until.After(time.Now()):
		return fault.BadRequest("until must be a time in the past, before the revocation")
	case r.journal == nil:
		return fault.BadRequest("this server keeps no journal")
	case request.Journal != "" && request.Journal != r.journal.Bucket().String():
		return fault.Conflict("this server's journal is in %s, not %.200q", r.journal.Bucket(), request.Journal)
	}
	// It goes on if the caller hangs up, so that no workbook is left half restored.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(call.Context()), storeTimeout)
	defer cancel()
	if err := r.journal.CatchUp(ctx); err != nil {
		return fault.Unavailable("the journal is behind, and nothing was changed: %v", err)
	}
	done, err := undo.Workbook(ctx, r.runtime, call.Act(), r.journal.Bucket(), r.root, request)
	if err != nil {
		return err
	}
	return call.Reply(done)
}

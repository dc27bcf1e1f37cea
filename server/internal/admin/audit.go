package admin

import (
	"net/http"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/records/listing"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

// AuditRoutes returns the routes through which admins read this node's log.
func AuditRoutes(runtime *actors.Runtime, log *audit.Log) release.RouteSet {
	recent := func(call *release.Call) error {
		if _, err := runtime.Read(call.Context(), call.Act()); err != nil {
			return err
		}
		limit, err := listing.PageSize(call.Query("limit"))
		if err != nil {
			return err
		}
		events, err := log.Recent(call.Context(), call.Caller.Identity, limit)
		if err != nil {
			return err
		}
		return call.Reply(map[string]any{"events": events})
	}
	activity := func(call *release.Call) error {
		if _, err := runtime.Read(call.Context(), call.Act()); err != nil {
			return err
		}
		return call.Reply(map[string]any{"minutes": log.Activity(call.Caller.Identity, time.Now())})
	}
	return release.RouteSet{Routes: []release.Route{{
		ID: "auditEvents", Method: http.MethodGet, Path: "/admin/audit",
		Summary: "List this node's recent audit events, newest first", Role: posture.Admin, Action: "audit.list",
		Handle: recent, Query: []string{"limit"}, Answer: api.AuditEvents{},
	}, {
		ID: "activity", Method: http.MethodGet, Path: "/admin/activity",
		Summary: "Count this node's releases and refusals for each of the last 60 minutes", Role: posture.Admin,
		Action: "audit.activity", Handle: activity, Answer: api.Activity{},
	}}}
}

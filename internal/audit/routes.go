package audit

import (
	"net/http"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/api"
	"github.com/keyturn/keyturn/posture"
)

// RecentPage is the answer of GET /admin/audit.
type RecentPage struct {
	Events []actors.Event `json:"events"`
}

// ActivityPage is the answer of GET /admin/activity.
type ActivityPage struct {
	Minutes []Minute `json:"minutes"`
}

// Lane returns the routes through which admins read this node's log.
func (l *Log) Lane(runtime *actors.Runtime) api.Lane {
	authorized := func(handle func(*api.Call) error) func(*api.Call) error {
		return func(call *api.Call) error {
			if _, err := runtime.Read(call.Context(), call.Act()); err != nil {
				return err
			}
			return handle(call)
		}
	}
	return api.Lane{Routes: []api.Route{{
		Method: http.MethodGet, Path: "/admin/audit", Summary: "List this node's recent audit events, newest first",
		Role: posture.Admin, Action: "audit.list", Handle: authorized(l.serveRecent),
		Query: []string{"limit"}, Answer: RecentPage{},
	}, {
		Method: http.MethodGet, Path: "/admin/activity", Summary: "Count this node's releases and refusals for each of the last 60 minutes",
		Role: posture.Admin, Action: "audit.activity", Handle: authorized(l.serveActivity), Answer: ActivityPage{},
	}}}
}

func (l *Log) serveRecent(call *api.Call) error {
	limit, err := call.Limit()
	if err != nil {
		return err
	}
	events, err := l.Recent(call.Context(), call.Caller.Identity, limit)
	if err != nil {
		return err
	}
	return call.Reply(RecentPage{events})
}

func (l *Log) serveActivity(call *api.Call) error {
	return call.Reply(ActivityPage{l.Activity(call.Caller.Identity, time.Now())})
}

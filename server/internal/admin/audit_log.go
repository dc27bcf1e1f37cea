package admin

import (
	"net/http"
	"strconv"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/listing"
	"github.com/keyturn/keyturn/internal/text/timespan"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

// maxAuditPage is above the usual limit, since each page unpacks a compressed file from its start.
const maxAuditPage = 10_000

type auditPager struct {
	runtime   *actors.Runtime
	log       *audit.Log
	scans     *semaphore.Weighted
	clustered bool
}

// AuditLogRoutes returns the route through which admins read all of this node's log.
func AuditLogRoutes(runtime *actors.Runtime, log *audit.Log, clustered bool) release.RouteSet {
	p := auditPager{runtime, log, semaphore.NewWeighted(maxLogScans), clustered}
	return release.RouteSet{Routes: []release.Route{{
		ID: "auditLog", Method: http.MethodGet, Path: "/admin/audit/log",
		Summary: "Search this node's whole audit log, oldest first", Role: posture.Admin, Action: "audit.list",
		Handle: p.handle, Answer: api.AuditPage{}, Timeout: reportTimeout,
		Query: []string{
			"key_id", "workbook", "user_id", "role", "tenant_id", "action", "outcome", "since", "until",
			"after", "limit",
		},
	}}}
}

func (p auditPager) handle(call *release.Call) error {
	if _, err := p.runtime.Read(call.Context(), call.Act()); err != nil {
		return err
	}
	filter, err := auditFilter(call)
	if err != nil {
		return err
	}
	limit, err := listing.PageSize(call.Query("limit"))
	if err != nil {
		return err
	}
	if asked, _ := strconv.Atoi(call.Query("limit")); asked > limit {
		limit = min(asked, maxAuditPage)
	}
	page, err := p.read(call, filter, limit)
	if err != nil {
		return err
	}
	answer := api.AuditPage{
		Events: make([]api.AuditEntry, len(page.Entries)), Next: page.Next,
		Overtaken: page.Overtaken, Clustered: p.clustered,
	}
	for i := range page.Entries {
		answer.Events[i] = page.Entries[i].API()
	}
	if page.Damage != nil {
		answer.Damage = page.Damage.Error()
	}
	return call.Reply(answer)
}

func (p auditPager) read(call *release.Call, filter *audit.Filter, limit int) (audit.Page, error) {
	if err := p.scans.Acquire(call.Context(), 1); err != nil {
		return audit.Page{}, err
	}
	defer p.scans.Release(1)
	return p.log.Page(call.Context(), call.Caller.Identity, filter, call.Query("after"), limit)
}

func auditFilter(call *release.Call) (*audit.Filter, error) {
	filter := &audit.Filter{
		KeyID: call.Query("key_id"), Workbook: call.Query("workbook"), User: call.Query("user_id"),
		Role: posture.Role(call.Query("role")), Tenant: call.Query("tenant_id"), Action: call.Query("action"),
		Outcome: call.Query("outcome"),
	}
	for name, moment := range map[string]*time.Time{"since": &filter.Since, "until": &filter.Until} {
		var err error
		if text := call.Query(name); text != "" {
			if *moment, err = timespan.Past(text, time.Now()); err != nil {
				return nil, fault.BadRequest("%s: %v", name, err)
			}
		}
	}
	if err := filter.Check(); err != nil {
		return nil, fault.BadRequest("%v", err)
	}
	return filter, nil
}

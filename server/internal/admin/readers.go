package admin

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

const (
	// maxReaders bounds one answer, and with maxLogScans the memory of all that are being made.
	maxReaders    = 50_000
	maxLogScans   = 2
	reportTimeout = 30 * time.Minute
)

type readerReporter struct {
	runtime    *actors.Runtime
	log        *audit.Log
	scans      *semaphore.Weighted
	openWindow time.Duration
}

// ReaderRoutes returns the route that says who has opened a workbook.
func ReaderRoutes(runtime *actors.Runtime, log *audit.Log, openWindow time.Duration) release.RouteSet {
	r := readerReporter{runtime, log, semaphore.NewWeighted(maxLogScans), cmp.Or(openWindow, keys.DefaultOpenWindow)}
	return release.RouteSet{Routes: []release.Route{{
		ID: "reportReaders", Method: http.MethodGet, Path: "/admin/readers",
		Summary: "List who opened a prefix, from its counts and from this node's audit log", Role: posture.Admin,
		Action: "list", Handle: r.handle, Query: []string{"prefix", "exact", "after"}, Answer: api.ReaderReport{},
		Timeout: reportTimeout,
	}}}
}

func (r readerReporter) handle(call *release.Call) error {
	scope := keys.Scope{Prefix: call.Query("prefix"), Exact: call.Query("exact") == "true"}
	if err := escrow.CheckID(scope.Prefix); err != nil {
		return fmt.Errorf("prefix: %w", err)
	}
	if !slices.Contains([]string{"", "true", "false"}, call.Query("exact")) {
		return fault.BadRequest("exact must be true or false")
	}
	table, err := r.runtime.Read(call.Context(), call.Act())
	if err != nil {
		return err
	}
	if _, err := keys.Owner(table, call.Caller.Identity, scope.Prefix); err != nil {
		return err
	}
	t := newTally(call.Query("after"), maxReaders)
	report, err := r.report(call.Context(), call.Caller.Identity, table, scope, t)
	if err != nil {
		return err
	}
	return call.Reply(report)
}

func (r readerReporter) report(
	ctx context.Context, viewer posture.Identity, table *escrow.Snapshot, scope keys.Scope, t *tally,
) (report api.ReaderReport, err error) {
	untracked := map[string]string{} // each prefix to itself, so that the tally keeps no line's text
	for edition, err := range scope.Editions(table, "") {
		if err != nil {
			return report, err
		}
		if !edition.Used {
			continue
		}
		if report.Editions++; edition.Policy == nil || !edition.Policy.Policy().TracksReaders() {
			untracked[edition.Prefix] = edition.Prefix
		}
	}
	for _, counted := range scope.Readers(table, t.after) {
		reader := t.find(counted.User)
		if reader == nil {
			break
		}
		reader.add(counted.Opens, time.Unix(0, counted.First), time.Unix(0, counted.Last))
	}
	if report.Untracked = len(untracked); report.Untracked > 0 {
		if err := r.scans.Acquire(ctx, 1); err != nil {
			return report, err
		}
		defer r.scans.Release(1)
		report.AuditSince, err = r.log.Releases(ctx, viewer, scope.Prefix, func(e *actors.Event) {
			if edition, ok := untracked[escrow.Prefix(e.KeyID)]; ok {
				t.addRelease(table, edition, e, r.openWindow)
			}
		})
	}
	report.Readers, report.Next = t.readers()
	return report, err
}

// A tally adds up opens by person. It has room for only so many, so it keeps those who
// come first behind the cursor after, and leaves the others to the next answer.
type tally struct {
	after string
	// last is the cursor of the last person kept, once some have been left out.
	last   string
	people map[string]*person
	// size counts the people and the editions that each has opened.
	size, room int
}

type person struct {
	api.Reader
	// openedAt is when the last open of each edition began, by the log.
	openedAt map[string]time.Time
}

func newTally(after string, room int) *tally {
	return &tally{after: after, room: room, people: map[string]*person{}}
}

// find returns nil for a person who belongs to another answer.
func (t *tally) find(user posture.User) *person {
	if t.size > 4*t.room {
		t.trim()
	}
	cursor := keys.ReaderCursor(user)
	if cursor <= t.after || (t.last != "" && cursor > t.last) {
		return nil
	}
	if t.people[cursor] == nil {
		t.people[cursor] = &person{Reader: api.Reader{UserID: user.UserID, TenantID: user.TenantID}}
		t.size++
	}
	return t.people[cursor]
}

// trim drops the people for whom there is no room, and returns the cursors of the rest in order.
func (t *tally) trim() []string {
	cursors := slices.Sorted(maps.Keys(t.people))
	kept := 0
	for t.size = 0; kept < min(len(cursors), t.room) && t.size < 2*t.room; kept++ {
		t.size += 1 + len(t.people[cursors[kept]].openedAt)
	}
	for _, cursor := range cursors[kept:] {
		delete(t.people, cursor)
		t.last = cursors[kept-1]
	}
	return cursors[:kept]
}

// addRelease counts an open unless an earlier one covers the release.
func (t *tally) addRelease(table escrow.Reader, edition string, e *actors.Event, window time.Duration) {
	user := posture.User{UserID: e.User, TenantID: e.Tenant}
	p := t.find(user)
	if p == nil || e.Time.Before(p.openedAt[edition].Add(window)) {
		return
	}
	// The edition may have tracked its readers for a time, and those opens are counted already.
	counted := keys.ReadReader(table, edition, user)
	if counted.InOpen(e.Time, window) && e.Time.Add(window).After(time.Unix(0, counted.First)) {
		return
	}
	if p.openedAt == nil {
		p.openedAt = map[string]time.Time{}
	}
	if p.openedAt[edition].IsZero() {
		t.size++
	}
	p.openedAt[edition] = e.Time
	p.add(1, e.Time, e.Time)
}

func (p *person) add(opens int64, first, last time.Time) {
	if p.Opens == 0 || first.Before(p.FirstOpen) {
		p.FirstOpen = first.UTC()
	}
	if last.After(p.LastOpen) {
		p.LastOpen = last.UTC()
	}
	p.Opens += opens
}

func (t *tally) readers() (readers []api.Reader, next string) {
	readers = []api.Reader{}
	for _, cursor := range t.trim() {
		readers = append(readers, t.people[cursor].Reader)
	}
	return readers, t.last
}

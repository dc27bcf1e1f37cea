package console

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/release/api"
)

const (
	// A table of up to this many records is summed up for each request, so its summary is never out of date.
	smallTable = 50_000
	// A larger table's summary is reused for this many times as long as it took to make. That
	// bounds the share of a core that open consoles take: see BenchmarkSummaryOfAMillionKeys.
	summaryReuse = 10
)

// A summary sums up the table in one pass, so that searching and paging cost by
// the workbook and not by the key. Blobs and events are counted and not listed.
type summary struct {
	workbooks []*api.Workbook // by name
	held      map[string]int  // live keys by tenant
	records   int
	taken     time.Time
}

func summarize(table *escrow.Snapshot) (*summary, error) {
	c := &summary{held: map[string]int{}, taken: time.Now().UTC()}
	rows := map[string]*api.Workbook{}
	row := func(name string) *api.Workbook {
		if rows[name] == nil {
			rows[name] = &api.Workbook{Name: name}
		}
		return rows[name]
	}
	withPath := map[string]int{}
	for key, err := range (keys.Scope{}).Keys(table, "") {
		if err != nil {
			return nil, err
		}
		c.records++
		if c.held[key.Tenant]++; key.Lane != "" {
			continue
		}
		prefix := escrow.Prefix(key.ID)
		name, edition := keys.WorkbookOf(prefix)
		if addKey(row(name), &key, edition); prefix != key.ID {
			withPath[name]++
		}
	}
	for totals, err := range keys.Workbooks(table) {
		if err != nil {
			return nil, err
		}
		// Tombstones are not in memory, so they are counted as the ids that have no key any more.
		if c.records++; totals.IDs > withPath[totals.Name] {
			w := row(totals.Name)
			w.TenantID, w.Revoked = totals.Tenant, totals.IDs-withPath[totals.Name]
			w.Editions, w.UpdatedAt = totals.Editions, totals.Changed
		}
	}
	c.workbooks = slices.Collect(maps.Values(rows))
	slices.SortFunc(c.workbooks, func(a, b *api.Workbook) int { return strings.Compare(a.Name, b.Name) })
	return c, nil
}

func addKey(row *api.Workbook, key *keys.Key, edition int) {
	row.Editions, row.Keys, row.TenantID = max(row.Editions, edition), row.Keys+1, key.Tenant
	if updated := time.Unix(0, key.Updated).UTC(); updated.After(row.UpdatedAt) {
		row.UpdatedAt = updated
	}
	if len(key.Recipients) > 0 {
		row.Wrapped++
	}
	if key.Suspended {
		row.Suspended++
	}
}

// A summaryCache holds the latest summary of a large table.
type summaryCache struct {
	mu      sync.Mutex
	latest  *summary
	until   time.Time
	changed <-chan struct{}
}

// of returns a summary of table, or a recent one. Changed must have been taken before table was.
func (c *summaryCache) of(table *escrow.Snapshot, changed <-chan struct{}) (*summary, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	started := time.Now()
	if c.latest != nil && (started.Before(c.until) || !closed(c.changed)) {
		return c.latest, nil
	}
	taken, err := summarize(table)
	c.latest = nil
	if err == nil && taken.records > smallTable {
		c.latest, c.until, c.changed = taken, time.Now().Add(summaryReuse*time.Since(started)), changed
	}
	return taken, err
}

func closed(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	default:
		return false
	}
}

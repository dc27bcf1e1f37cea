package console

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/keyturn/keyturn/actors"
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
	for stored := range table.Scan(keys.Name(""), "") {
		c.records++
		id, _ := keys.ID(stored.Name())
		prefix := escrow.Prefix(id)
		var record keys.Record
		if stored.Live() {
			var err error
			if record, err = keys.Decode(stored.Value()); err != nil {
				return nil, err
			}
			c.held[record.Tenant]++
		}
		// A tombstone keeps no lane, but only a workbook's ids have a path.
		if record.Lane != "" || (stored.Revoked() && prefix == id) {
			continue
		}
		name, edition := escrow.SplitEdition(prefix)
		row := rows[name]
		if row == nil {
			row = &api.Workbook{Name: name}
			rows[name] = row
		}
		addKey(row, stored, &record, edition)
	}
	c.workbooks = slices.Collect(maps.Values(rows))
	slices.SortFunc(c.workbooks, func(a, b *api.Workbook) int { return strings.Compare(a.Name, b.Name) })
	for _, row := range c.workbooks {
		if row.Keys == 0 {
			owner, err := keys.Owner(table, actors.Self().Identity, row.Name)
			if err != nil {
				return nil, err
			}
			row.TenantID = owner.Tenant
		}
	}
	return c, nil
}

func addKey(row *api.Workbook, stored *escrow.Record, record *keys.Record, edition int) {
	row.Editions = max(row.Editions, edition)
	if modified := stored.Modified(); modified.After(row.UpdatedAt) {
		row.UpdatedAt = modified
	}
	if stored.Revoked() {
		row.Revoked++
		return
	}
	row.Keys++
	row.TenantID = record.Tenant
	if len(record.Recipients) > 0 {
		row.Wrapped++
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

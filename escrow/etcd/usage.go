package etcd

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
)

const (
	// A quota changes only when its member restarts, so /metrics is seldom asked for it.
	quotaLifetime  = 10 * time.Second
	maxMetricsSize = 8 << 20
)

var errSizeHidden = errors.New("it tells its size neither to this user nor on /metrics")

// A scrapedQuota is what a member's /metrics gave as its quota, or 0.
type scrapedQuota struct {
	bytes int64
	at    time.Time
}

// usageOf asks m for its status. Before etcd 3.6 that lacks the quota, and some versions give it only to root.
// The member's metrics fill in for both.
func (s *Store) usageOf(ctx context.Context, m *member) (usage, error) {
	maintenance := etcdserverpb.NewMaintenanceClient(m.client.ActiveConnection())
	status, err := maintenance.Status(ctx, &etcdserverpb.StatusRequest{})
	if errors.Is(rpctypes.Error(err), rpctypes.ErrPermissionDenied) {
		scraped, err := m.scrape(ctx)
		if err != nil {
			return usage{}, fmt.Errorf("%w: %w", errSizeHidden, err)
		}
		scraped.quota = cmp.Or(scraped.quota, s.quota)
		return scraped, nil
	}
	if err == nil {
		err = s.cluster.checkKnownID(status.Header.ClusterId)
	}
	if err != nil {
		return usage{}, err
	}
	quota := status.DbSizeQuota
	if quota == 0 {
		quota = cmp.Or(m.scrapeQuota(ctx), s.quota)
	}
	return usage{size: status.DbSize, inUse: status.DbSizeInUse, quota: quota}, nil
}

// scrapeQuota returns the quota that m's metrics last gave, or 0 if they never have.
func (m *member) scrapeQuota(ctx context.Context) int64 {
	last := *cmp.Or(m.quota.Load(), &scrapedQuota{})
	if time.Since(last.at) > quotaLifetime {
		scraped, _ := m.scrape(ctx) // not every member serves metrics on its client URL
		last = scrapedQuota{bytes: cmp.Or(scraped.quota, last.bytes), at: time.Now()}
		m.quota.Store(&last)
	}
	return last.bytes
}

// scrape reads m's usage from its Prometheus metrics.
func (m *member) scrape(ctx context.Context) (usage, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, m.endpoint+"/metrics", nil)
	if err != nil {
		return usage{}, err
	}
	response, err := m.web.RoundTrip(request)
	if err != nil {
		return usage{}, err
	}
	defer response.Body.Close()
	var found usage
	gauges := map[string]*int64{
		"etcd_mvcc_db_total_size_in_bytes":        &found.size,
		"etcd_mvcc_db_total_size_in_use_in_bytes": &found.inUse,
		"etcd_server_quota_backend_bytes":         &found.quota,
	}
	lines := bufio.NewScanner(io.LimitReader(response.Body, maxMetricsSize))
	for lines.Scan() {
		if name, text, _ := strings.Cut(lines.Text(), " "); gauges[name] != nil {
			value, _ := strconv.ParseFloat(text, 64) // what is no number counts as missing
			*gauges[name] = int64(value)
		}
	}
	if err := lines.Err(); err != nil {
		return usage{}, err
	}
	if found.size <= 0 || found.inUse <= 0 {
		return usage{}, fmt.Errorf("/metrics answers %d, without the size", response.StatusCode)
	}
	return found, nil
}

// recountFreePages makes etcd write to its file. Only then does it count the pages that a compaction has freed, and
// while writes are refused nothing else may come. A lease expires by itself and leaves no history.
func (m *member) recountFreePages(ctx context.Context) {
	leases := etcdserverpb.NewLeaseClient(m.client.ActiveConnection())
	_, _ = leases.LeaseGrant(ctx, &etcdserverpb.LeaseGrantRequest{TTL: 1}) // the next measurement tries again
}

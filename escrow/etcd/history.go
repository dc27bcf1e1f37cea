package etcd

import (
	"context"
	"errors"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
)

const (
	// historySteps is how many compactions there are in one span of history.
	historySteps = 5
	// quotaWarning is the share of the quota from which the log warns.
	quotaWarning = 0.8
)

// keepHistory compacts the revisions older than span. Left alone, etcd keeps
// them all, revoked keys' ciphertext included, until it hits its quota. Every
// node does this: compacting twice is harmless, so none has to be elected.
func (s *Store) keepHistory(span time.Duration) {
	var (
		samples   []int64 // the cluster's revision at each recent step
		compacted int64
	)
	for sleep(s.untilClose, span/historySteps) {
		_, found, err := s.readHead(s.untilClose)
		if err != nil {
			continue // the store's callers get this error too, and report it
		}
		s.checkQuota(found.from)
		if samples = append(samples, found.Header.Revision); len(samples) <= historySteps {
			continue
		}
		oldest := samples[0]
		samples = samples[1:]
		if oldest == compacted {
			continue
		}
		switch err := s.compact(found.from, oldest); {
		case err == nil || errors.Is(err, rpctypes.ErrCompacted):
			compacted = oldest
		case errors.Is(err, rpctypes.ErrPermissionDenied):
			s.cluster.log.Warn("this etcd user may not compact history: " +
				"run etcd with --auto-compaction-retention, or it will fill its quota")
			return
		case s.untilClose.Err() == nil:
			s.cluster.log.Warn("compacting etcd's history failed", "error", explain(err))
		}
	}
}

func (s *Store) compact(m *member, revision int64) error {
	ctx, cancel := context.WithTimeout(s.untilClose, commitTimeout)
	defer cancel()
	_, err := m.client.Compact(ctx, revision)
	return err
}

// checkQuota warns before [ErrFull] happens. etcd reports its quota only from 3.6 on.
func (s *Store) checkQuota(m *member) {
	ctx, cancel := context.WithTimeout(s.untilClose, smallRead.total)
	defer cancel()
	maintenance := etcdserverpb.NewMaintenanceClient(m.client.ActiveConnection())
	status, err := maintenance.Status(ctx, &etcdserverpb.StatusRequest{})
	if err == nil && status.DbSizeQuota > 0 && float64(status.DbSize) > quotaWarning*float64(status.DbSizeQuota) {
		s.cluster.log.Warn("etcd is near its quota, at which writes and revocations stop: "+
			"defragment it or raise --quota-backend-bytes",
			"endpoint", m.endpoint, "size", status.DbSize, "in_use", status.DbSizeInUse, "quota", status.DbSizeQuota)
	}
}

package etcd

import (
	"context"
	"errors"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/keyturn/keyturn/internal/storage/pause"
)

// historySteps is how many compactions there are in one span of history.
const historySteps = 5

// keepHistory compacts the revisions older than span. Left alone, etcd keeps
// them all, revoked keys' ciphertext included, until it hits its quota. Every
// node does this: compacting twice is harmless, so none has to be elected.
func (s *Store) keepHistory(span time.Duration) {
	var (
		samples   []int64 // the cluster's revision at each recent step
		compacted int64
	)
	for pause.For(s.untilClose, span/historySteps) {
		_, found, err := s.readHead(s.untilClose)
		if err != nil {
			continue // the store's callers get this error too, and report it
		}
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

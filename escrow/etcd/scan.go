package etcd

import (
	"context"
	"fmt"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/keyturn/keyturn/escrow"
)

// For every page, etcd counts all the keys that remain. So pages grow as large
// as the items seen so far allow (BenchmarkRead).
const (
	firstPageItems = 100
	maxPageItems   = 25_000
	pageBytes      = 8 << 20
)

// Scan implements [escrow.Store]. It reads page by page, all at one revision.
func (s *Store) Scan(ctx context.Context, visit func(escrow.Item) error) (int64, error) {
	head, found, err := s.readHead(ctx)
	if err != nil {
		return 0, err
	}
	// Writers scan before they write, so none starts without knowing the room.
	if _, known := s.RoomBytes(); !known {
		_ = s.measure(ctx, found.from, 0) // keepMeasuring tries again, and reports
	}
	// The cluster's revision, since the head's own may long have been compacted.
	revision := found.Header.Revision
	from, end, limit := s.itemKeys, clientv3.GetPrefixRangeEnd(s.itemKeys), firstPageItems
	for {
		page, err := s.cluster.read(ctx, pageRead, from,
			clientv3.WithRange(end), clientv3.WithRev(revision), clientv3.WithLimit(int64(limit)))
		if err != nil {
			return 0, fmt.Errorf("reading the store at revision %d: %w", revision, err)
		}
		if head.revision == 0 && len(page.Kvs) > 0 {
			return 0, s.heads.rolledBack("there are records, but %s is gone", s.headKey)
		}
		size := 0
		for _, kv := range page.Kvs {
			size += len(kv.Key) + len(kv.Value)
			if err := visit(s.itemOf(kv)); err != nil {
				return 0, err
			}
		}
		if !page.More {
			return revision, nil
		}
		from = string(page.Kvs[len(page.Kvs)-1].Key) + "\x00"
		limit = max(1, min(limit*8, maxPageItems, pageBytes/(size/len(page.Kvs))))
	}
}

func (s *Store) itemOf(kv *mvccpb.KeyValue) escrow.Item {
	return escrow.Item{Name: string(kv.Key[len(s.itemKeys):]), Value: kv.Value, Version: kv.ModRevision}
}

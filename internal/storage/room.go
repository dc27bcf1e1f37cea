package storage

import (
	"context"
	"math"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/etcd"
	"github.com/keyturn/keyturn/internal/storage/room"
)

// roomTimeout outlasts the time for which etcd's store overestimates a burst of writes.
const roomTimeout = 3 * time.Second

// A restoreStore keeps a restore out of the room that etcd has left for revocations. In a server, the runtime does
// that.
type restoreStore struct{ *etcd.Store }

func (s restoreStore) Commit(ctx context.Context, conditions []escrow.Condition, writes []escrow.Item) (int64, error) {
	if err := room.Await(ctx, s.Store, roomTimeout); err != nil {
		return 0, err
	}
	return s.Store.Commit(ctx, conditions, writes)
}

// Collectors returns the metrics of a store from [OpenToServe].
func Collectors(store escrow.Store) []prometheus.Collector {
	lazy, onEtcd := store.(*lazyStore)
	if !onEtcd {
		return nil
	}
	return []prometheus.Collector{prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "keyturn_etcd_room_bytes",
		Help: "Bytes that etcd can take before only revocations are written; NaN until etcd has told its size.",
	}, func() float64 {
		if left, known := lazy.inner.RoomBytes(); known {
			return float64(max(left, 0))
		}
		return math.NaN()
	})}
}

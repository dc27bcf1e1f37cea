package etcd

import (
	"context"
	"errors"
	"math"
	"sync"
	"time"

	"github.com/keyturn/keyturn/internal/storage/pause"
)

const (
	// measureEvery is also how long a write is given to show in etcd's size, which it does after 100 ms.
	measureEvery = 500 * time.Millisecond
	// minReserve covers the commits that several nodes have under way when the room runs out, and the pages
	// that a compaction copies before it frees any.
	minReserve = 32 << 20
	// itemOverhead is etcd's record of an item's revisions, and its entry in a page.
	itemOverhead = 128
)

var errNoRoom = errors.New("etcd is nearly full, and the space that is left is kept for revocations")

// cost is the most that an item adds to etcd's file, whose pages may be half empty.
func cost(keySize, valueSize int) int64 { return 2 * int64(keySize+valueSize+itemOverhead) }

// A usage is what one member has said of its file, in bytes. A negative quota is none.
type usage struct{ size, inUse, quota int64 }

func (u usage) reserve() int64 { return min(max(u.quota/8, minReserve), u.quota/2) }

// room is what may be written before only the reserve is left. etcd holds the size of its file against the quota.
// Compaction frees pages without shrinking the file, and a large item may fit none of the gaps. So free pages
// count as room only while the file itself leaves a quarter of the reserve.
func (u usage) room() int64 {
	if u.quota < 0 {
		return math.MaxInt64
	}
	return min(u.quota-u.reserve()-u.inUse, u.fileRoom())
}

func (u usage) fileRoom() int64 { return u.quota - u.reserve()/4 - u.size }

// A measurement is a member's latest usage.
type measurement struct {
	usage
	includes int64 // the part of roomTracker.written that the usage shows
	stale    bool  // the member has not answered since
}

// A roomTracker estimates the room from the members' measurements and the commits made since.
type roomTracker struct {
	mu       sync.Mutex
	written  int64 // the cost of every commit that this node has made or watched
	measured map[*member]measurement
	full     bool // what the log last said
}

func (t *roomTracker) add(bytes int64) (written int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.written += bytes
	return t.written
}

// fullest returns the member with the least room, since any one that reaches its quota stops the whole cluster.
// Members that do not answer count only if none does. It returns nil before the first measurement.
func (t *roomTracker) fullest() (fullest *member, at measurement, room int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for m, last := range t.measured {
		left := last.room() - (t.written - last.includes)
		if fullest == nil || (at.stale && !last.stale) || (at.stale == last.stale && left < room) {
			fullest, at, room = m, last, left
		}
	}
	return fullest, at, room
}

// Room implements [escrow.BoundedStore]. It fails while etcd is within its reserve: an eighth of the
// quota, or for a small quota 32 MiB, but no more than half. [Store.Commit] itself does not ask.
func (s *Store) Room() error {
	if room, known := s.RoomBytes(); known && room <= 0 {
		return errNoRoom
	}
	return nil
}

// RoomBytes estimates how much can be written before [Store.Room] fails. That is known once etcd has told its size,
// which the first [Store.Scan] waits for.
func (s *Store) RoomBytes() (room int64, known bool) {
	fullest, _, room := s.room.fullest()
	return room, fullest != nil
}

// keepMeasuring measures m until the store is closed.
func (s *Store) keepMeasuring(m *member) {
	warned := false
	for includes := int64(0); pause.For(s.untilClose, measureEvery); includes = s.room.add(0) {
		if err := s.measure(s.untilClose, m, includes); errors.Is(err, errSizeHidden) && !warned {
			warned = true
			s.cluster.log.Warn("no room can be kept for revocations on this etcd member",
				"endpoint", m.endpoint, "error", err)
		}
	}
}

func (s *Store) measure(ctx context.Context, m *member, includes int64) error {
	ctx, cancel := context.WithTimeout(ctx, pageRead.member)
	defer cancel()
	now, err := s.usageOf(ctx, m)
	s.room.mu.Lock()
	if err == nil {
		s.room.measured[m] = measurement{usage: now, includes: includes}
	} else if last, ok := s.room.measured[m]; ok {
		last.stale = true
		s.room.measured[m] = last
	}
	s.room.mu.Unlock()
	s.logRoom()
	if err == nil && now.room() <= 0 && now.fileRoom() > 0 {
		m.recountFreePages(ctx)
	}
	return err
}

// logRoom says when the room has run out, and when it is back.
func (s *Store) logRoom() {
	m, at, room := s.room.fullest()
	full := m != nil && room <= 0
	s.room.mu.Lock()
	changed := full != s.room.full
	s.room.full = full
	s.room.mu.Unlock()
	if !changed {
		return
	}
	log := s.cluster.log.With("endpoint", m.endpoint, "size", at.size, "in_use", at.inUse, "quota", at.quota)
	if full {
		log.Warn("etcd is near its quota, so only revocations are written: " +
			"if compaction does not free enough, defragment it or raise --quota-backend-bytes")
	} else {
		log.Info("etcd has room for writes again")
	}
}

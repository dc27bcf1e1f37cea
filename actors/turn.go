package actors

import (
	"slices"
	"time"

	"github.com/keyturn/keyturn/escrow"
)

const (
	turnLength = 150 * time.Millisecond
	minGap     = 15 * time.Millisecond
)

// A turn is an unbroken run of one node's commits to a shared store.
//
// A node that keeps rewriting a record, such as a busy key's count, is always
// first to know its version. Other nodes' commits would be stale for as long as
// that lasted, and with them every revocation in the same batch. So it leaves gaps.
type turn struct {
	first        int64 // the version of its first commit, or 0
	began, ended time.Time
	gap          time.Duration // long enough for another node to try
	rewrote      bool
}

// giveWay comes before a commit, and waits if this node has had its turn.
func (t *turn) giveWay(table escrow.Reader, writes []*escrow.Record) {
	if time.Since(t.ended) > t.gap {
		*t = turn{}
		return
	}
	t.rewrote = t.rewrote || slices.ContainsFunc(writes, func(r *escrow.Record) bool { return table.Get(r.Name()).Version() >= t.first })
	if time.Since(t.began) < turnLength {
		return
	}
	if t.rewrote {
		time.Sleep(t.gap)
	}
	*t = turn{}
}

// committed follows a commit that began at the given time and succeeded.
func (t *turn) committed(version int64, began time.Time) {
	if t.first == 0 {
		t.first, t.began = version, began
	}
	t.ended = time.Now()
	t.gap = min(minGap+2*t.ended.Sub(began), turnLength)
}

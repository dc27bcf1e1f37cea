package actors

import (
	"slices"
	"time"

	"github.com/keyturn/keyturn/escrow"
)

const (
	maxBurst = 150 * time.Millisecond
	minPause = 15 * time.Millisecond
)

// A pacer breaks up one node's bursts of commits to a shared store.
//
// A node that keeps rewriting a record, such as a busy key's count, is always the
// first to know its version. Other nodes' commits would be stale for as long as
// that lasted, and with them every revocation in the same batch.
type pacer struct {
	first        int64 // the version of the burst's first commit, or 0
	began, ended time.Time
	pause        time.Duration // long enough for another node to try a commit
	rewrote      bool          // the burst has written some record twice
}

// wait comes before a commit, and pauses if a burst of rewrites has lasted too long.
func (p *pacer) wait(table escrow.Reader, writes []*escrow.Record) {
	if time.Since(p.ended) > p.pause {
		*p = pacer{}
		return
	}
	writtenInBurst := func(r *escrow.Record) bool { return table.Get(r.Name()).Version() >= p.first }
	p.rewrote = p.rewrote || slices.ContainsFunc(writes, writtenInBurst)
	if time.Since(p.began) < maxBurst {
		return
	}
	if p.rewrote {
		time.Sleep(p.pause)
	}
	*p = pacer{}
}

// committed follows a commit that began at the given time and succeeded.
func (p *pacer) committed(version int64, began time.Time) {
	if p.first == 0 {
		p.first, p.began = version, began
	}
	p.ended = time.Now()
	p.pause = min(minPause+2*p.ended.Sub(began), maxBurst)
}

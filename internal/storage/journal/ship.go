package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/keyturn/keyturn/internal/storage/objects"
	"github.com/keyturn/keyturn/internal/storage/pause"
)

const (
	// Unless someone waits, commits gather for this long. A node leaves other nodes' commits to
	// them for longer, and ships them only if they have not.
	ownDelay, othersDelay = 250 * time.Millisecond, 600 * time.Millisecond
	// A quiet journal gets an empty piece, so that losing its last file loses nothing and
	// losing the one before shows.
	quietAfter = 2 * time.Second
	// A node that has just begun to watch gives the others this long to ship what came before.
	gapDelay = time.Second

	maxPieceBytes = 8 << 20

	minRetryDelay, maxRetryDelay = 50 * time.Millisecond, time.Second
	foreignRetryDelay            = 10 * time.Second
)

// A shipper is the one goroutine that adds to the log.
type shipper struct {
	*Journal
	// lookedAt is when the tip was last read from the target.
	lookedAt time.Time
	// last is the id of the last piece that this process wrote.
	last string
	// pending is sent again until it is known to be stored, or its number is taken.
	pending *draft

	lineage        lineage
	lineageChanges int
}

func (s *shipper) loop() {
	defer s.cancel()
	defer func() { s.pending.discard() }()
	for delay := minRetryDelay; s.waitForWork(); {
		err := s.ship(s.ctx)
		if s.ctx.Err() != nil {
			return
		}
		if closing := s.report(err); err == nil {
			delay = minRetryDelay
			continue
		} else if closing && (delay == maxRetryDelay || errors.Is(err, ErrForeign)) {
			return
		}
		if s.lookedAt = (time.Time{}); errors.Is(err, ErrForeign) {
			s.pause(foreignRetryDelay)
		} else {
			s.pause(delay)
		}
		delay = min(2*delay, maxRetryDelay)
	}
}

// pause ends early for a server that is stopping.
func (s *shipper) pause(length time.Duration) {
	for end := time.Now().Add(length); time.Now().Before(end) && pause.For(s.ctx, minRetryDelay); {
		s.mu.Lock()
		closing := s.closing
		s.mu.Unlock()
		if closing {
			return
		}
	}
}

// report tells those who wait how an attempt has ended, and logs the start and the end of an outage.
func (s *shipper) report(err error) (closing bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch log, where := s.options.Logger, s.target.String(); {
	case errors.Is(err, ErrForeign) && !errors.Is(s.failure, ErrForeign):
		log.Error("another server writes to the journal, so this one has stopped: give each store its own",
			"journal", where)
	case err != nil && s.failure == nil:
		log.Warn("the journal cannot be written; it catches up when it can", "journal", where, "error", err)
	case err == nil && s.failure != nil:
		log.Info("the journal can be written again", "journal", where)
	}
	if s.failure = err; err != nil {
		s.failures++
	}
	close(s.attempted)
	s.attempted = make(chan struct{})
	return s.closing
}

// waitForWork reports false once there will be no more.
func (s *shipper) waitForWork() bool {
	for {
		due, closing := s.due()
		if !time.Now().Before(due) {
			return s.ctx.Err() == nil
		} else if closing {
			return false
		}
		select {
		case <-s.wake:
		case <-time.After(time.Until(due)):
		case <-s.ctx.Done():
			return false
		}
	}
}

// due returns when to ship next, or else to look at the tip.
func (s *shipper) due() (due time.Time, closing bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch q := &s.queue; {
	case s.lookedAt.IsZero(), q.isBehind() && (s.closing || s.wanted > q.shipped), s.closing && s.endsWithCommits():
		return time.Time{}, s.closing
	case q.isBehind() && s.own > q.shipped:
		due = q.behindSince.Add(ownDelay)
	case q.isBehind():
		due = q.behindSince.Add(othersDelay)
	case s.endsWithCommits():
		due = s.tip.Time.Add(quietAfter)
	default:
		due = s.lookedAt.Add(s.interval())
	}
	return due, s.closing
}

func (s *shipper) endsWithCommits() bool {
	return s.last != "" && s.tip.id == s.last && !s.tip.isEmpty()
}

// ship adds one piece, if there is anything to add.
func (s *shipper) ship(ctx context.Context) (err error) {
	s.mu.Lock()
	onlyOthers := s.shared != nil && s.own <= s.queue.shipped
	s.mu.Unlock()
	// After a long silence the number that comes next may have been used, and deleted again.
	if onlyOthers || time.Since(s.lookedAt) >= s.interval() {
		if err := s.look(ctx); err != nil {
			return err
		}
	}
	if s.pending == nil {
		if s.pending, err = s.next(ctx); s.pending == nil {
			return err
		}
	}
	err = s.pending.send(ctx, s.target)
	if errors.Is(err, objects.ErrExists) {
		taken := s.pending.header.Number
		if err := s.look(ctx); err != nil || s.tip.last >= taken {
			return err
		}
		return fmt.Errorf("%s exists, but is not listed", pieceName(taken))
	} else if err == nil {
		s.advance(tip{header: s.pending.header, last: s.pending.header.Number, sound: true}, true)
	}
	return err
}

// look reads the journal's tip, and decides whether this store may add to it.
func (s *shipper) look(ctx context.Context) error {
	if err := s.beginOnce(ctx); err != nil {
		return err
	}
	end, err := s.target.findTip(ctx, s.tip.last)
	if err != nil {
		return err
	}
	return s.accept(ctx, end)
}

// lookFirst is [shipper.look] at a start, which also refuses a shared store that was rolled back.
func (s *shipper) lookFirst(ctx context.Context) error {
	if s.shared == nil {
		return s.look(ctx)
	}
	end, err := s.target.findTip(ctx, 0)
	if err == nil && isRolledBack(ctx, s.store, &end) {
		return ErrForeign
	}
	if err := cmp.Or(s.beginOnce(ctx), err); err != nil {
		return err
	}
	return s.accept(ctx, end)
}

// accept goes on from end, unless another store wrote it.
func (s *shipper) accept(ctx context.Context, end tip) (err error) {
	isKnown := end.sound && (end.id == s.tip.id || (s.pending != nil && end.id == s.pending.header.id))
	continues := isKnown && (s.queue.shipped > 0 || end.id != s.tip.id)
	if !isKnown && end.last > 0 {
		// The lineage is read second, so that it has any run which another node has named in the tip.
		if s.lineage, _, err = readLineage(ctx, s.store); err != nil {
			return err
		}
		wrote := s.lineage.wrote(&end.header)
		// Only a copy of this very process, as in a cloned virtual machine, shares its run and gets ahead of it.
		if s.shared == nil && end.sound && end.Run == s.lineage.currentRun() && end.last >= s.tip.last {
			wrote = false
		}
		if !wrote && !s.lineage.wasRestoredFrom(&end) {
			return ErrForeign
		}
		continues = wrote && end.sound
	}
	s.lookedAt = time.Now()
	s.advance(end, continues)
	return nil
}

// advance takes end as the tip. Unless the store's commits continue it, the next piece holds the whole store.
func (s *shipper) advance(end tip, continues bool) {
	if p := s.pending; p != nil && (p.header.Number != end.last+1 || p.header.Previous != end.id) {
		if p.header.id == end.id {
			s.last = end.id
		}
		p.discard()
		s.pending = nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.tip = end; continues {
		s.queue.setShipped(end.Version)
	} else {
		s.queue.setShipped(0)
	}
}

// next returns the piece that follows the tip, or nil if none is due.
func (s *shipper) next(ctx context.Context) (*draft, error) {
	s.mu.Lock()
	q, commits, closing := s.queue, s.queue.first(maxPieceBytes), s.closing
	s.mu.Unlock()
	h := header{Number: s.tip.last + 1, Previous: s.tip.id, Base: s.tip.Base, Cost: s.tip.Cost, After: q.shipped}
	isQuiet := s.endsWithCommits() && (closing || time.Since(s.tip.Time) >= quietAfter)
	switch {
	case !q.isBehind() && !isQuiet:
		return nil, nil
	case q.shipped == 0, q.hasGap() && s.shared == nil && s.last == "":
		// What a store did while no journal saw it need not follow from the tip: it may have been rolled back.
		h.Base, h.After = h.Number, 0
		return s.draftScan(ctx, h)
	case q.hasGap() && s.shared != nil && time.Since(q.begunAt) < gapDelay && !closing:
		pause.For(ctx, ownDelay)
		return nil, s.look(ctx)
	case q.hasGap():
		return s.draftScan(ctx, h)
	}
	if q.lineageChanges != s.lineageChanges {
		current, _, err := readLineage(ctx, s.store)
		if err != nil {
			return nil, err
		}
		s.lineage, s.lineageChanges = current, q.lineageChanges
	}
	// An empty piece keeps the tip's run. After a scan, that can be one which the watch has yet to bring.
	h.Run = s.tip.Run
	return s.draftCommits(ctx, h, &s.lineage, commits)
}

package actors

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/internal/storage/pause"
)

const (
	// barrierTimeout outlasts most elections, yet lets a node that is cut off
	// answer within two seconds.
	barrierTimeout = 1500 * time.Millisecond
	// unreachableTimeout takes its place once the store is known to be out of reach.
	unreachableTimeout = 250 * time.Millisecond
	headRetryDelay     = 50 * time.Millisecond
)

var errBehind = fmt.Errorf("%w: this node is still catching up with the store", ErrUnavailable)

// A headRead asks the store for its latest version. Only requests that arrived before
// it began may share it: a read under way could miss a commit that has just returned.
type headRead struct {
	deadline time.Time
	done     chan struct{}
	err      error
}

// headReads run one at a time, so the busier the node, the more requests share one.
type headReads struct {
	mu          sync.Mutex
	next        *headRead // the one that new requests join
	wanted      chan struct{}
	unreachable atomic.Bool // the last one got no head
}

func (r *headReads) join() *headRead {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.next == nil {
		r.next = &headRead{deadline: time.Now().Add(barrierTimeout), done: make(chan struct{})}
		r.wanted <- struct{}{}
	}
	return r.next
}

func (r *headReads) begin() *headRead {
	r.mu.Lock()
	defer r.mu.Unlock()
	current := r.next
	r.next = nil
	return current
}

// barrier waits until the table holds every commit acknowledged before the call.
func (f *follower) barrier(ctx context.Context) error {
	var giveUp <-chan time.Time
	if f.headReads.unreachable.Load() {
		giveUp = time.After(unreachableTimeout)
	}
	joined := f.headReads.join()
	select {
	case <-joined.done:
		return joined.err
	case <-giveUp:
		return errUnreachable
	case <-f.ctx.Done():
		return context.Cause(f.ctx)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (f *follower) readHeads() {
	for {
		select {
		case <-f.headReads.wanted:
		case <-f.ctx.Done():
			return
		}
		current := f.headReads.begin()
		current.err = f.catchUpBy(current.deadline)
		if f.ctx.Err() != nil {
			return // the waiters learn why from f.ctx
		}
		close(current.done)
	}
}

func (f *follower) catchUpBy(deadline time.Time) error {
	ctx, cancel := context.WithDeadline(f.ctx, deadline)
	defer cancel()
	shortOfTime := time.Until(deadline) < unreachableTimeout
	head, err := f.head(ctx)
	if err != nil && shortOfTime && !f.headReads.unreachable.Load() {
		return errBehind // the previous read used up the time, so the store may be fine
	}
	if wasUnreachable := f.headReads.unreachable.Swap(err != nil); err == nil && wasUnreachable {
		f.runtime.logger.Info("the store answers again")
	} else if err != nil && !wasUnreachable && f.ctx.Err() == nil {
		f.runtime.logger.Error("the store does not answer, so requests are refused", "error", err)
	}
	if err != nil {
		return errUnreachable
	}
	if f.reach(ctx, head) != nil {
		return errBehind
	}
	return nil
}

// head keeps asking a store that answered until now, since it may only be
// electing a leader.
func (f *follower) head(ctx context.Context) (head int64, err error) {
	for {
		err = f.runtime.catchPanic(func() (err error) { head, err = f.store.Head(ctx); return err })
		if err == nil || f.headReads.unreachable.Load() || f.applied.Load() < 0 || !pause.For(ctx, headRetryDelay) {
			return head, err
		}
	}
}

package actors

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// barrierTimeout outlasts most elections, yet lets a node that is cut off
	// answer within two seconds.
	barrierTimeout = 1500 * time.Millisecond
	// cutOffTimeout takes its place once the store is known to be out of reach.
	cutOffTimeout  = 250 * time.Millisecond
	headRetryDelay = 50 * time.Millisecond
)

var errBehind = fmt.Errorf("%w: this node is still catching up with the store", ErrUnavailable)

// A round is one read of the store's head. Only requests that arrived before it
// began may share it: one under way could miss a commit that has just returned.
type round struct {
	deadline time.Time
	done     chan struct{}
	err      error
}

// rounds run one at a time, so the busier the node, the more requests share one.
type rounds struct {
	mu     sync.Mutex
	next   *round // the one that new requests join
	wanted chan struct{}
	cutOff atomic.Bool // the last one got no head
}

func (r *rounds) join() *round {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.next == nil {
		r.next = &round{deadline: time.Now().Add(barrierTimeout), done: make(chan struct{})}
		r.wanted <- struct{}{}
	}
	return r.next
}

func (r *rounds) begin() *round {
	r.mu.Lock()
	defer r.mu.Unlock()
	current := r.next
	r.next = nil
	return current
}

// barrier waits until the table holds every commit acknowledged before the call.
func (f *follower) barrier(ctx context.Context) error {
	var impatient <-chan time.Time
	if f.rounds.cutOff.Load() {
		impatient = time.After(cutOffTimeout)
	}
	joined := f.rounds.join()
	select {
	case <-joined.done:
		return joined.err
	case <-impatient:
		return errCutOff
	case <-f.ctx.Done():
		return context.Cause(f.ctx)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (f *follower) readHeads() {
	for {
		select {
		case <-f.rounds.wanted:
		case <-f.ctx.Done():
			return
		}
		current := f.rounds.begin()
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
	hurried := time.Until(deadline) < cutOffTimeout
	head, err := f.head(ctx)
	if err != nil && hurried && !f.rounds.cutOff.Load() {
		return errBehind // the round before used up the time, so this says nothing about the store
	}
	if wasCutOff := f.rounds.cutOff.Swap(err != nil); err == nil && wasCutOff {
		f.runtime.logger.Info("the store answers again")
	} else if err != nil && !wasCutOff && f.ctx.Err() == nil {
		f.runtime.logger.Error("the store does not answer, so requests are refused", "error", err)
	}
	if err != nil {
		return errCutOff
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
		err = f.runtime.contain(func() (err error) { head, err = f.store.Head(ctx); return err })
		if err == nil || f.rounds.cutOff.Load() || f.applied.Load() < 0 || !pause(ctx, headRetryDelay) {
			return head, err
		}
	}
}

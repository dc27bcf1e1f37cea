package actors

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/escrow"
)

const (
	barrierTimeout     = 1500 * time.Millisecond
	sharedWriteTimeout = 1800 * time.Millisecond
	refollowDelay      = 200 * time.Millisecond
)

// A follower keeps the table in step with a store that other nodes write to.
type follower struct {
	runtime *Runtime
	store   escrow.SharedStore
	ctx     context.Context
	cancel  context.CancelFunc
	stopped chan struct{}

	applied  atomic.Int64 // the table holds every commit up to this version; -1 until loaded
	advanced signal

	mu      sync.Mutex
	next    *round // the round that new requests join
	reading bool
}

// A round is one read of the store's head, shared by the requests that arrived
// before it began.
type round struct {
	deadline time.Time
	done     chan struct{}
	err      error
}

func follow(runtime *Runtime, store escrow.SharedStore) *follower {
	f := &follower{runtime: runtime, store: store, stopped: make(chan struct{})}
	f.ctx, f.cancel = context.WithCancel(context.Background())
	f.applied.Store(-1)
	go f.run()
	return f
}

func (f *follower) stop() {
	f.cancel()
	<-f.stopped
}

func (f *follower) run() {
	defer close(f.stopped)
	for {
		err := f.loadAndWatch()
		select {
		case <-f.ctx.Done():
			return
		case <-time.After(refollowDelay):
			f.runtime.logger.Warn("lost the store's changes; loading again", "error", err)
		}
	}
}

func (f *follower) loadAndWatch() error {
	var changed []escrow.Item
	version, err := f.store.Scan(f.ctx, func(item escrow.Item) error {
		if item.Version > f.runtime.table.Get(item.Name).Version() {
			changed = append(changed, item)
		}
		return nil
	})
	if err == nil {
		err = f.apply(version, changed)
	}
	if err != nil {
		return err
	}
	return f.store.Watch(f.ctx, version, f.apply)
}

func (f *follower) apply(version int64, items []escrow.Item) error {
	message := &arrival{applied: make(chan struct{})}
	for _, item := range items {
		record, err := escrow.ParseRecord(item)
		if err != nil {
			return err
		}
		message.records = append(message.records, record)
	}
	f.runtime.system.Root.Send(f.runtime.escrowActor(), message)
	<-message.applied
	f.applied.Store(version)
	f.advanced.raise()
	return nil
}

// reach waits until the table holds the commit with that version.
func (f *follower) reach(ctx context.Context, version int64) error {
	for {
		advanced := f.advanced.next()
		if f.applied.Load() >= version {
			return nil
		}
		select {
		case <-advanced:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// barrier waits until the table holds every commit acknowledged before the call.
func (f *follower) barrier(ctx context.Context) error {
	f.mu.Lock()
	if f.next == nil {
		f.next = &round{deadline: time.Now().Add(barrierTimeout), done: make(chan struct{})}
	}
	joined := f.next
	if !f.reading {
		f.reading = true
		go f.readHeads()
	}
	f.mu.Unlock()
	select {
	case <-joined.done:
		return joined.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (f *follower) readHeads() {
	for {
		f.mu.Lock()
		current := f.next
		f.next, f.reading = nil, current != nil
		f.mu.Unlock()
		if current == nil {
			return
		}
		ctx, cancel := context.WithDeadline(f.ctx, current.deadline)
		if head, err := f.store.Head(ctx); err != nil || f.reach(ctx, head) != nil {
			current.err = errCutOff
		}
		cancel()
		close(current.done)
	}
}

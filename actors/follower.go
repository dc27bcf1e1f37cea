package actors

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/storage/pause"
	"github.com/keyturn/keyturn/internal/storage/rollback"
)

const (
	sharedWriteTimeout = 1800 * time.Millisecond

	minReloadDelay = 50 * time.Millisecond
	maxReloadDelay = time.Second
)

var errRolledBack = fmt.Errorf("%w: the store has lost changes that this node has seen", ErrUnavailable)

// A follower keeps the table in step with a store that other nodes write to.
type follower struct {
	runtime *Runtime
	store   escrow.SharedStore
	ctx     context.Context // its cause is what every barrier fails with, once it ends
	cancel  context.CancelCauseFunc
	running sync.WaitGroup

	applied  atomic.Int64 // the table holds every commit up to this version; -1 until loaded
	advanced signal

	headReads headReads
	pacer     pacer // used only by the committer
}

func newFollower(runtime *Runtime, store escrow.SharedStore) *follower {
	f := &follower{runtime: runtime, store: store}
	f.ctx, f.cancel = context.WithCancelCause(context.Background())
	f.applied.Store(-1)
	f.headReads.wanted = make(chan struct{}, 1)
	return f
}

func (f *follower) stop() {
	f.cancel(errClosed)
	f.running.Wait()
}

func (f *follower) run() {
	delay, reported := minReloadDelay, ""
	for {
		before := f.applied.Load()
		err := f.runtime.catchPanic(f.loadAndWatch)
		if f.ctx.Err() != nil {
			return
		}
		if errors.Is(err, errRolledBack) || errors.Is(err, rollback.Err) {
			f.runtime.logger.Error("the store was restored to an older state, or records were deleted from it, "+
				"so a revocation may be lost: restore what is missing, then restart this node", "error", err)
			f.cancel(errRolledBack)
			return
		}
		if f.applied.Load() > before {
			delay, reported = minReloadDelay, ""
		}
		if cause := fmt.Sprint(err); cause != reported {
			f.runtime.logger.Warn("cannot follow the store; loading it again", "error", err)
			reported = cause
		}
		if !pause.For(f.ctx, delay) {
			return
		}
		delay = min(2*delay, maxReloadDelay)
	}
}

func (f *follower) loadAndWatch() error {
	version, err := f.load()
	if err != nil {
		return err
	}
	return f.store.Watch(f.ctx, version, func(version int64, items []escrow.Item) (err error) {
		records := make([]*escrow.Record, len(items))
		for i, item := range items {
			if records[i], err = parseRecord(item); err != nil {
				return err
			}
		}
		f.apply(version, records)
		return nil
	})
}

// load brings the table up to the store in one step. Records are never removed
// and never get older, so a store in which one did has lost changes.
func (f *follower) load() (int64, error) {
	var changed []*escrow.Record
	unmatched, _ := f.runtime.table.Len()
	applied := f.applied.Load()
	version, err := f.store.Scan(f.ctx, func(item escrow.Item) error {
		record, err := parseRecord(item)
		if err != nil {
			return err
		}
		held := f.runtime.table.Get(item.Name)
		if held != nil && succeeds(record, held, applied) {
			unmatched--
		}
		if record.Version() > held.Version() && (!records.IsEvicted(held) || record.Version() > applied) {
			changed = append(changed, record)
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	if unmatched > 0 {
		return 0, errRolledBack
	}
	f.apply(version, changed)
	return version, nil
}

// succeeds reports whether record is held, or can have been written after it.
// Times alone do not say: a restore writes records with the times they had, and
// an edit gives a new time to a key whose revocation was lost.
func succeeds(record, held *escrow.Record, applied int64) bool {
	if records.IsEvicted(held) {
		return record.Revoked() || (record.Version() > applied && keys.FollowsTombstone(record))
	}
	if record.Version() == held.Version() {
		return bytes.Equal(record.Item().Value, held.Item().Value)
	}
	return record.Version() > held.Version() && !keys.Supersedes(held, record)
}

func (f *follower) apply(version int64, records []*escrow.Record) {
	message := &arrival{records: records, applied: make(chan struct{})}
	if f.applied.Load() >= 0 {
		message.sweepDelay = othersSweepDelay
	}
	f.runtime.system.Root.Send(f.runtime.escrowActor(), message)
	<-message.applied
	f.applied.Store(version)
	f.advanced.raise()
	f.runtime.confirmArrived(records)
}

// reach waits until the table holds the commit with that version.
func (f *follower) reach(ctx context.Context, version int64) error {
	for f.applied.Load() < version {
		advanced := f.advanced.next()
		if f.applied.Load() >= version {
			break
		}
		select {
		case <-advanced:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

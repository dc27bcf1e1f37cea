package actors

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/text/redact"
)

const maxStaleRetries = 100

// A write asks the escrow actor to run a transaction.
type write struct {
	redact.Always
	ctx    context.Context
	run    func(*escrow.Tx) error
	finish func(error) // optional; called outside the actor with the outcome
	done   chan error

	err     error // of the latest run
	retries int
}

// A lookup asks the escrow actor for one record.
type lookup struct {
	name  string
	found chan *escrow.Record
}

// An arrival brings the escrow actor records that are already durable.
type arrival struct {
	records []*escrow.Record
	applied chan struct{}
}

// The escrowActor is the table's only writer. While its child commits one batch
// it queues writes, and those become the next batch.
type escrowActor struct {
	runtime    *Runtime
	committer  *actor.PID
	queue      []*write
	committing bool
}

func (a *escrowActor) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		a.committer = ctx.Spawn(actor.PropsFromProducer(func() actor.Actor { return &committer{a.runtime} }))
	case *lookup:
		message.found <- a.runtime.table.Get(message.name)
	case *arrival:
		a.apply(message.records)
		close(message.applied)
	case *write:
		a.queue = append(a.queue, message)
	case *batch:
		a.committing = false
		a.answer(message)
	}
	for !a.committing && len(a.queue) > 0 {
		if next := a.nextBatch(); len(next.items) == 0 {
			a.answer(next)
		} else {
			a.committing = true
			ctx.Send(a.committer, next)
		}
	}
}

func (a *escrowActor) apply(records []*escrow.Record) {
	if len(records) > 0 {
		a.runtime.table.Apply(records...)
		a.runtime.changed.raise()
	}
}

// nextBatch runs queued writes, each seeing those before it, until a commit is full.
func (a *escrowActor) nextBatch() *batch {
	next, limits := newBatch(a.runtime.table), a.runtime.store.Limits()
	for len(a.queue) > 0 {
		w := a.queue[0]
		tx := escrow.NewTx(next, time.Now())
		if w.err = context.Cause(w.ctx); w.err == nil {
			w.err = a.runtime.catchPanic(func() error { return w.run(tx) })
		}
		if !next.add(w, tx, limits) {
			if len(next.writes) > 0 {
				break
			}
			w.done <- fmt.Errorf("%w: this store takes %d records and %d KiB at a time",
				escrow.ErrTooLarge, limits.Items, limits.Bytes>>10)
		}
		a.queue[0], a.queue = nil, a.queue[1:]
	}
	return next
}

// answer answers a batch's writes. Even one that failed or wrote nothing waits
// until now, because it may have seen a write that did not commit.
func (a *escrowActor) answer(done *batch) {
	a.apply(done.durable)
	var again []*write
	for _, w := range done.writes {
		switch {
		case done.err == nil:
			w.done <- w.err
		case !errors.Is(done.err, escrow.ErrStale):
			w.done <- done.err
		case w.retries < maxStaleRetries:
			w.retries++
			again = append(again, w)
		default:
			w.done <- errContended
		}
	}
	if len(again) > 0 {
		a.queue = append(again, a.queue...)
	}
}

package actors

import (
	"context"
	"errors"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyturn/keyturn/escrow"
)

const commitTimeout = 5 * time.Second

// The committer is the escrow actor's child. It waits for the store, so that the
// escrow actor can go on queueing writes.
type committer struct{ runtime *Runtime }

func (c *committer) Receive(ctx actor.Context) {
	if b, ok := ctx.Message().(*batch); ok {
		b.err = c.runtime.catchPanic(func() error { return c.commit(b) })
		if b.err != nil {
			_ = c.runtime.catchPanic(func() error { c.reconcile(b); return nil })
		}
		ctx.Send(ctx.Parent(), b)
	}
}

// storeContext bounds a call to a shared store. A local one is waited for,
// since giving up on a slow disk would only make the outcome unknown.
func (c *committer) storeContext() (context.Context, context.CancelFunc) {
	if c.runtime.follower == nil {
		return context.Background(), func() {}
	}
	return context.WithTimeout(context.Background(), commitTimeout)
}

func (c *committer) commit(b *batch) error {
	follower := c.runtime.follower
	if follower != nil {
		follower.pacer.wait(c.runtime.table, b.items)
	}
	began := time.Now()
	ctx, cancel := c.storeContext()
	defer cancel()
	items := make([]escrow.Item, len(b.items))
	for i, record := range b.items {
		items[i] = record.Item()
	}
	version, err := c.runtime.store.Commit(ctx, b.conditions, items)
	if errors.Is(err, escrow.ErrStale) || errors.Is(err, escrow.ErrTooLarge) {
		return err
	} else if err != nil {
		c.runtime.logger.Error("a commit failed", "error", err)
		return errNoCommit
	}
	if follower != nil {
		// The watch brings these records, in order with other nodes' commits. If
		// it is late the change is durable all the same, and every read waits for it.
		late, cancel := context.WithTimeout(ctx, barrierTimeout)
		defer cancel()
		_ = follower.reach(late, version)
		follower.pacer.committed(version, began)
		c.runtime.sweeper.note(0, b.items...)
		c.runtime.sweeper.start()
		return nil
	}
	for _, item := range items {
		item.Version = version
		record, err := escrow.ParseRecord(item)
		if err != nil {
			return err
		}
		b.durable = append(b.durable, record)
	}
	return nil
}

// reconcile brings the table to whatever the store holds after a failed commit.
func (c *committer) reconcile(b *batch) {
	ctx, cancel := c.storeContext()
	defer cancel()
	if c.runtime.follower != nil {
		if errors.Is(b.err, escrow.ErrStale) && c.runtime.catchUp(ctx) != nil {
			b.err = errUnreachable
		}
		return
	}
	for _, condition := range b.conditions {
		item, err := c.runtime.store.Get(ctx, condition.Name)
		if err == nil && item.Version == condition.Version {
			continue
		}
		var record *escrow.Record
		if err == nil {
			record, err = escrow.ParseRecord(item)
		}
		if err != nil {
			c.runtime.logger.Error("reading the store after a failed commit", "error", err)
			b.durable, b.err = nil, errNoCommit
			return
		}
		b.durable = append(b.durable, record)
	}
}

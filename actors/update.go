package actors

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
)

// A Change is a transaction that is audited when it commits.
type Change struct {
	*escrow.Tx
	notes []Event
}

// Note adds a line to the audit trail, in place of the act's single line. Only
// Action, Lane, KeyID, Owner, DID, Detail and Revoked are read from it. Every
// tombstone gets a line whether or not one is noted for it.
func (c *Change) Note(event Event) { c.notes = append(c.notes, event) }

// Update runs edit and commits what it wrote, all or nothing, if the caller may
// do act. It returns once the change is durable and visible on every node.
//
// Edit runs inside the escrow actor, and again if another node got there first.
// So it must be quick, must not wait, and may only set variables that are read
// after Update has returned nil. An error from it is returned as it is.
func (r *Runtime) Update(ctx context.Context, act Act, edit func(*Change) error) error {
	if err := r.authorize(ctx, act); err != nil {
		return err
	}
	door := &r.revocations
	if !act.Revokes {
		if err := r.auditReady(); err != nil {
			return err
		}
		door = &r.writes
	}
	var events []Event
	return r.submit(ctx, door, &write{
		run: func(tx *escrow.Tx) error {
			// The caller may have been shut out while this waited its turn.
			if err := act.refusal(tx, tx.Now()); err != nil {
				return err
			}
			change := &Change{Tx: tx}
			if err := edit(change); err != nil {
				return err
			}
			events = change.events(&act)
			return nil
		},
		finish: func(err error) {
			if err != nil {
				events = append([]Event{act.event(time.Now(), err)}, r.inEffect(events)...)
			}
			r.record(ctx, events...)
		},
	})
}

func (c *Change) events(act *Act) []Event {
	var events []Event
	lineOf := map[string]int{}
	for _, note := range c.notes {
		event := act.event(c.Now(), nil)
		event.Action, event.Lane = cmp.Or(note.Action, act.Action), cmp.Or(note.Lane, act.Lane)
		event.KeyID, event.Detail = cmp.Or(note.KeyID, act.KeyID), cmp.Or(note.Detail, act.Detail)
		event.Owner, event.DID = note.Owner, note.DID
		if note.Revoked != "" {
			lineOf[note.Revoked] = len(events)
		}
		events = append(events, event)
	}
	_, writes := c.Changes()
	for _, record := range writes {
		// An older tombstone is being restored, not made.
		if !record.Revoked() || record.Modified().Before(c.Now()) {
			continue
		}
		line, noted := lineOf[record.Name()]
		if !noted {
			line, events = len(events), append(events, act.event(c.Now(), nil))
		}
		event := &events[line]
		event.Revoked, event.Time = record.Name(), record.Modified()
		if id, ok := keys.ID(record.Name()); ok {
			old, _ := keys.Decode(c.Before(record.Name()).Value())
			event.KeyID, event.Owner, event.Lane = id, old.Tenant, old.Lane
		}
	}
	if len(events) == 0 {
		events = append(events, act.event(c.Now(), nil))
	}
	if act.Revokes {
		events = append(events, c.confirmations(act)...)
	}
	return events
}

// confirmations repeat the lines of the tombstones that a revocation found in
// place. Its first attempt may have died between the commit and the audit line,
// and without one a restore would bring the record back.
func (c *Change) confirmations(act *Act) (events []Event) {
	conditions, _ := c.Changes()
	for _, condition := range conditions {
		if found := c.Get(condition.Name); found.Revoked() && found.Version() > 0 {
			event := act.event(found.Modified(), nil)
			event.Action, event.Revoked = actionConfirmed, found.Name()
			events = append(events, event)
		}
	}
	return events
}

// inEffect returns the revocations of a failed commit that were stored all the same.
func (r *Runtime) inEffect(events []Event) []Event {
	return slices.DeleteFunc(events, func(event Event) bool {
		stored := r.table.Get(event.Revoked)
		return !stored.Revoked() || !stored.Modified().Equal(event.Time)
	})
}

// submit hands w to the escrow actor and waits for its outcome.
func (r *Runtime) submit(ctx context.Context, door *door, w *write) error {
	if err := door.enter(); err != nil {
		return err
	}
	if r.follower != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, sharedWriteTimeout, errCutOff)
		defer cancel()
	}
	w.ctx, w.done = ctx, make(chan error, 1)
	r.system.Root.Send(r.escrowActor(), w)
	finish := func(err error) {
		defer door.leave()
		if w.finish != nil {
			w.finish(err)
		}
	}
	select {
	case err := <-w.done:
		finish(err)
		return err
	case <-ctx.Done():
		// The change may still commit, and must then be audited.
		go func() { finish(<-w.done) }()
		return context.Cause(ctx)
	}
}

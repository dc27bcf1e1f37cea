package actors

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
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

// Decide returns the reason that [Runtime.Release] would come to for id, as of
// this change, for a write that only a caller who may have the key can make. It
// releases and counts nothing.
func (c *Change) Decide(request Request, id string) posture.Reason {
	if reason := request.Caller.standing(c.Tx, posture.Client, c.Now()); reason != posture.Granted {
		return reason
	}
	return request.decide(c.Tx, id, c.Now()).Reason
}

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
	limit := &r.revocations
	if !act.Revokes {
		if err := r.auditReady(); err != nil {
			return err
		}
		limit = &r.writes
	}
	var events []Event
	var found, written []confirmation
	return r.submit(ctx, limit, &write{
		run: func(tx *escrow.Tx) error {
			found, written = nil, nil
			// The caller may have been blocked while this was queued.
			if err := act.refusal(tx, tx.Now()); err != nil {
				return err
			}
			change := &Change{Tx: tx}
			if err := edit(change); err != nil {
				return err
			}
			events, written = change.events(&act)
			if act.Revokes {
				found = change.foundTombstones(&act)
			}
			return nil
		},
		finish: func(err error) {
			if err != nil {
				mayArrive := r.follower != nil && errors.Is(err, errNoCommit)
				events = append([]Event{act.event(time.Now(), err)}, r.confirm(written, mayArrive)...)
			}
			r.record(ctx, append(events, r.confirm(found, false)...)...)
		},
	})
}

// events returns the change's audit lines, and a confirmation for each tombstone that it writes.
func (c *Change) events(act *Act) (events []Event, written []confirmation) {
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
		event, before := &events[line], c.Before(record.Name())
		event.Revoked, event.Time = record.Name(), record.Modified()
		if id, ok := keys.ID(record.Name()); ok {
			old, _ := keys.Decode(before.Value())
			event.KeyID, event.Owner, event.Lane = id, old.Tenant, old.Lane
		}
		written = append(written, confirmation{line: *event, found: before})
	}
	if len(events) == 0 {
		events = append(events, act.event(c.Now(), nil))
	}
	return events, written
}

// foundTombstones returns a confirmation for each durable tombstone that the change has read and left in place.
func (c *Change) foundTombstones(act *Act) (list []confirmation) {
	conditions, _ := c.Changes()
	for _, condition := range conditions {
		if found := c.Get(condition.Name); found.Revoked() && found.Version() > 0 {
			line := act.event(c.Now(), nil)
			line.Revoked = found.Name()
			list = append(list, confirmation{line: line, found: found})
		}
	}
	return list
}

// submit hands w to the escrow actor and waits for its outcome.
func (r *Runtime) submit(ctx context.Context, limit *limit, w *write) error {
	if err := limit.acquire(); err != nil {
		return err
	}
	if r.follower != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, sharedWriteTimeout, errUnreachable)
		defer cancel()
	}
	w.ctx, w.done = ctx, make(chan error, 1)
	r.system.Root.Send(r.escrowActor(), w)
	finish := func(err error) {
		defer limit.release()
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

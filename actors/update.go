package actors

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/storage/durable"
	"github.com/keyturn/keyturn/posture"
)

// A Change is a transaction that is audited when it commits.
type Change struct {
	*escrow.Tx
	notes      []Event
	openWindow time.Duration
}

// Note adds a line to the audit trail, in place of the act's single line. Only
// Action, Lane, KeyID, Owner, DID, Detail, Revoked, and Covers with Time are read from it. Every
// tombstone gets a line whether or not one is noted for it.
func (c *Change) Note(event Event) { c.notes = append(c.notes, event) }

// Decide returns the reason that [Runtime.Release] would come to for id, as of
// this change, for a write that only a caller who may have the key can make. It
// releases and counts nothing.
func (c *Change) Decide(request Request, id string) posture.Reason {
	act := Act{Caller: request.Caller, Role: posture.Client}
	if reason := act.standing(c.Tx, c.Now()); reason != posture.Granted {
		return reason
	}
	return request.decide(c.Tx, id, c.Now(), c.openWindow).Reason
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
	// An act that touches no record, and is only audited, does not depend on the journal.
	var touched bool
	var found, written []confirmation
	var margin int64
	if act.Role.Includes(posture.Admin) {
		margin = adminMargin
	}
	w := &write{line: act.line(), revokes: act.Revokes, unmetered: act.Revokes, margin: margin}
	w.run = func(tx *escrow.Tx) error {
		found, written = nil, nil
		// The caller may have been blocked while this was queued.
		if err := act.refusal(tx, tx.Now()); err != nil {
			return err
		}
		change := &Change{Tx: tx, openWindow: r.openWindow}
		read, _ := tx.Changes()
		if err := edit(change); err != nil {
			return err
		}
		conditions, writes := tx.Changes()
		if touched = len(conditions) > len(read) || len(writes) > 0; len(writes) > 0 && !act.Revokes {
			if err := durable.Ready(ctx, r.journaled); err != nil {
				return err
			}
		}
		w.events, written = change.events(&act)
		if act.Revokes {
			found = change.foundTombstones(&act)
		}
		return nil
	}
	w.finish = func(err error) {
		events := w.events
		if errors.Is(err, keys.ErrUnswept) || errors.Is(err, keys.ErrSurveyAgain) {
			return // the caller tries again
		} else if err != nil {
			mayArrive := r.follower != nil && errors.Is(err, errNoCommit)
			events = append([]Event{act.event(time.Now(), err)}, r.confirm(written, mayArrive)...)
		}
		r.record(ctx, append(events, r.confirm(found, false)...)...)
	}
	err := r.submit(ctx, limit, w)
	// A repeat waits too, although it writes nothing: the first attempt may not have reached the journal.
	if err == nil && touched && r.journaled != nil {
		return durable.Await(ctx, r.journaled)
	}
	return err
}

// events returns the change's audit lines, and a confirmation for each revocation that it writes.
func (c *Change) events(act *Act) (events []Event, written []confirmation) {
	lineOf := make(map[string]int, len(c.notes)) // by the name of a record
	// Each note becomes its line, in its place.
	events = c.notes[:0]
	for i, note := range c.notes {
		event := act.event(c.Now(), nil)
		event.Action, event.Lane = cmp.Or(note.Action, act.Action), cmp.Or(note.Lane, act.Lane)
		event.KeyID, event.Detail = cmp.Or(note.KeyID, act.KeyID), cmp.Or(note.Detail, act.Detail)
		event.Owner, event.DID = note.Owner, note.DID
		if scope, ok := keys.ParseScope(note.Covers); ok {
			if event.Covers, event.Time = note.Covers, note.Time; act.Revokes && i == 0 {
				name := scope.RecordName()
				written = append(written, confirmation{name: name, line: event, found: c.Before(name)})
			}
		}
		lineOf[cmp.Or(note.Revoked, keys.Name(note.KeyID))] = len(events)
		events = append(events, event)
	}
	_, writes := c.Changes()
	for _, record := range writes {
		name, before := record.Name(), c.Before(record.Name())
		id, isKey := keys.ID(name)
		line, noted := lineOf[name]
		var fingerprint string
		if isKey {
			fingerprint = keys.NewFingerprint(before, record)
		}
		// An older tombstone is being restored, not made, unless it is a key's that its edition has revoked.
		revoked := record.Revoked() && (fingerprint != "" || !record.Modified().Before(c.Now()))
		if !noted && revoked {
			line, events = len(events), append(events, act.event(c.Now(), nil))
		} else if !noted {
			continue
		}
		event := &events[line]
		if event.Fingerprint = fingerprint; !revoked {
			continue
		}
		if event.Revoked, event.Time = name, record.Modified(); isKey {
			if event.KeyID = id; before != nil {
				event.Owner, event.Lane = keys.Describe(before)
			}
		}
		written = append(written, confirmation{name: name, line: *event, found: before})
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
			line.Revoked, line.Time = found.Name(), found.Modified()
			if _, isKey := keys.ID(found.Name()); isKey {
				line.Fingerprint = keys.NewFingerprint(nil, found)
			}
			list = append(list, confirmation{name: found.Name(), line: line, found: found})
		}
	}
	return list
}

// submit hands w to the escrow actor and waits for its outcome.
func (r *Runtime) submit(ctx context.Context, limit *capacity, w *write) error {
	if err := limit.acquire(w.line.tenant); err != nil {
		return err
	}
	if r.follower != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, sharedWriteTimeout, errUnreachable)
		defer cancel()
	}
	w.ctx, w.done = ctx, make(chan error, 1)
	finish := func(err error) {
		defer limit.release(w.line.tenant)
		if w.finish != nil {
			w.finish(err)
		}
	}
	for {
		r.system.Root.Send(r.escrowActor(), w)
		select {
		case err := <-w.done:
			if errors.Is(err, errEvicted) {
				if err = r.fetchMissing(w); err == nil {
					continue
				}
			}
			finish(err)
			return err
		case <-ctx.Done():
			// The change may still commit, and must then be audited.
			go func() { finish(<-w.done) }()
			return context.Cause(ctx)
		}
	}
}

package actors

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/posture"
)

// A question is the posture actor's one message. It is answered in place.
type question struct {
	redact.Always
	act     Act
	request *Request // set for a release

	now      time.Time
	answers  []Answer
	err      error
	answered sync.WaitGroup
}

// A postureActor makes access decisions. It only reads the table, so any number
// can run at once, and it never waits.
type postureActor struct{ runtime *Runtime }

// An idle posture actor works through its mailbox on the goroutine that woke it,
// which saves each request a new goroutine and two switches.
var onSendersGoroutine = actor.WithDispatcher(actor.NewSynchronizedDispatcher(300))

func (a *postureActor) Receive(ctx actor.Context) {
	if q, ok := ctx.Message().(*question); ok {
		q.err = a.runtime.contain(func() error { return q.decide(a.runtime.table) })
		q.answered.Done()
	}
}

func (q *question) decide(table escrow.Reader) error {
	q.now = time.Now()
	if q.request != nil && q.act.Caller.Authenticated() {
		for i, id := range q.request.IDs {
			q.answers[i] = q.request.decide(table, id, q.now)
		}
	}
	// The caller comes last: one still in good standing was so while the keys
	// were read, whatever was committed in between.
	return q.act.refusal(table, q.now)
}

// ask puts q to a posture actor, over a table that is up to date.
func (r *Runtime) ask(ctx context.Context, q *question) error {
	door := &r.decisions
	if q.act.Revokes && q.act.Caller.Role.Includes(q.act.Role) {
		door = &r.revocations
	}
	if err := door.enter(); err != nil {
		return err
	}
	defer door.leave()
	if q.act.Caller.Authenticated() {
		if err := r.catchUp(ctx); err != nil {
			return err
		}
	}
	q.answered.Add(1)
	r.system.Root.Send(r.postures[rand.IntN(len(r.postures))], q)
	q.answered.Wait()
	return q.err
}

// authorize asks whether the caller may do act, and audits a refusal.
func (r *Runtime) authorize(ctx context.Context, act Act) error {
	q := &question{act: act}
	err := r.ask(ctx, q)
	if q.err != nil {
		r.recordRefusal(ctx, q)
	}
	return err
}

func (r *Runtime) recordRefusal(ctx context.Context, q *question) {
	if q.act.Action == actionRelease {
		r.refused.Add(1)
	}
	r.record(ctx, q.act.event(q.now, q.err))
}

// Screen turns away, before any work is done for them, callers whom the posture
// actor would refuse. Passing it allows nothing.
func (r *Runtime) Screen(ctx context.Context, act Act) error {
	if act.Caller.standing(r.table, act.Role, time.Now()) == posture.Granted {
		return nil
	}
	return r.authorize(ctx, act)
}

// Check returns the standing of each caller at this moment, on every node:
// [posture.Granted], or why it is over. It is for streams that outlast the
// request that opened them, and audits nothing.
func (r *Runtime) Check(ctx context.Context, callers ...Caller) ([]posture.Reason, error) {
	if err := r.catchUp(ctx); err != nil {
		return nil, err
	}
	now, reasons := time.Now(), make([]posture.Reason, len(callers))
	for i := range callers {
		reasons[i] = callers[i].standing(r.table, posture.Client, now)
	}
	return reasons, nil
}

// Credential returns the record of a credential, or nil, for working out who is
// calling. It may be out of date: put its name in [Caller.Credential], and the
// posture actor will check it.
func (r *Runtime) Credential(ctx context.Context, name string) (*escrow.Record, error) {
	if record := r.table.Get(name); record != nil {
		return record, nil
	}
	if err := r.catchUp(ctx); err != nil {
		return nil, err
	}
	return r.table.Get(name), nil
}

// Read returns the table as it is now, if the caller may do act. The snapshot
// holds every tenant's records, so show the caller only what it manages, and
// never a key.
func (r *Runtime) Read(ctx context.Context, act Act) (*escrow.Snapshot, error) {
	if err := r.authorize(ctx, act); err != nil {
		return nil, err
	}
	return r.table.Snapshot(), nil
}

package actors

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/internal/records/keys"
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
// which saves each request a new goroutine and two switches. That halves the
// CPU time of BenchmarkRelease.
var onSendersGoroutine = actor.WithDispatcher(actor.NewSynchronizedDispatcher(300))

func (a *postureActor) Receive(ctx actor.Context) {
	if q, ok := ctx.Message().(*question); ok {
		q.err = a.runtime.catchPanic(func() error { return q.decide(a.runtime.table) })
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
	// The caller is checked after the keys, so that a block committed in between
	// still refuses the request.
	return q.act.refusal(table, q.now)
}

// standing is the first half of every decision: may this caller ask at all?
func (c *Caller) standing(table escrow.Reader, role posture.Role, now time.Time) posture.Reason {
	switch {
	case c.Rejected != "":
		return c.Rejected
	case posture.Enforce(posture.GatedData, posture.Data, c.Identity) != nil:
		return posture.Anonymous
	case !c.Expires.IsZero() && !now.Before(c.Expires):
		return posture.TokenExpired
	case c.Credential != "" && !table.Get(c.Credential).Live():
		return posture.TokenRevoked
	case c.Role != posture.Operator && table.Get(accounts.UserName(c.TenantID, c.UserID)).Revoked():
		return posture.Blocked
	case !c.Role.Includes(role):
		return posture.RoleTooLow
	}
	return posture.Granted
}

func (a *Act) refusal(table escrow.Reader, now time.Time) error {
	switch reason := a.Caller.standing(table, a.Role, now); reason {
	case posture.Granted:
		return nil
	case posture.RoleTooLow:
		return fault.Forbidden(reason, "this needs the role %s, and the token has the role %s", a.Role, a.Caller.Role)
	default:
		return callerRefusal(reason)
	}
}

// decide is the second half of every decision: may this caller have this key?
func (request *Request) decide(table escrow.Reader, id string, now time.Time) (answer Answer) {
	if request.Find == nil {
		answer.Subject, answer.Reason = FindKey(table, request.Lane, id, request.DID)
	} else {
		answer.Subject, answer.Reason = request.Find(table, id)
	}
	if answer.KeyID == "" {
		answer.KeyID = id
	}
	if answer.Reason == posture.Granted && (answer.Policy == nil || (answer.isCounted() && answer.Counter == "")) {
		answer.Reason = posture.NotGranted
	}
	if answer.Reason == posture.Granted {
		use := posture.Use{Owner: answer.Owner, Time: now, Wrapped: request.DID != ""}
		if answer.isCounted() {
			use.Released = answer.counter().Read(table)
		}
		answer.Reason = answer.Policy.Check(request.Caller.Identity, use)
	}
	if answer.Reason != posture.Granted {
		answer.Secret, answer.Meta = nil, nil
	}
	return answer
}

// FindKey describes the escrowed key with that id, as a [Finder] does. With a
// did, a key in wrapped custody gives that recipient's copy.
func FindKey(table escrow.Reader, lane, id, did string) (Subject, posture.Reason) {
	name := keys.Name(id)
	stored := table.Get(name)
	subject := Subject{KeyID: id}
	if stored == nil {
		return subject, posture.UnknownKey
	}
	if stored.Revoked() {
		return subject, posture.Revoked
	}
	record, err := keys.Decode(stored.Value())
	if err == nil {
		subject.Policy, err = record.Policy.Parse()
	}
	if err != nil {
		return subject, reasonDamaged
	}
	subject.Owner, subject.Counter, subject.Since = record.Tenant, stored.Name(), record.Created
	if record.Lane != lane {
		return subject, posture.WrongLane
	}
	subject.Secret, subject.Meta = record.Key, record.Meta
	if len(record.Recipients) > 0 {
		if subject.Secret, subject.Wrapped = record.Recipients.Find(did), true; subject.Secret == nil {
			return subject, posture.NotRecipient
		}
	}
	return subject, posture.Granted
}

// ask puts q to a posture actor, over a table that is up to date.
func (r *Runtime) ask(ctx context.Context, q *question) error {
	limit := &r.decisions
	if q.act.Revokes && q.act.Caller.Role.Includes(q.act.Role) {
		limit = &r.revocations
	}
	if err := limit.acquire(); err != nil {
		return err
	}
	defer limit.release()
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

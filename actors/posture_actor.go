package actors

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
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

// One message to a posture actor decides on at most this many ids, for about this long.
const (
	idsPerMessage  = 1000
	timePerMessage = 10 * time.Millisecond
)

// A question is the posture actor's one message. It is answered in place.
type question struct {
	redact.Always
	act     Act
	request Request // it has no ids unless this is a release
	// A long request is put in parts, over one snapshot, so that others get their turn.
	snapshot *escrow.Snapshot
	from, to int

	now      time.Time
	answers  []Answer
	opened   []Event
	oneEvent [1]Event // room for the audit line of a release of one key
	err      error
	answered sync.WaitGroup

	mayHaveCounted bool
}

// A postureActor makes access decisions. It only reads the table, so any number
// can run at once, and it never waits.
type postureActor struct {
	runtime *Runtime
	pid     *actor.PID
	turn    sync.Mutex
}

// An idle posture actor works through its mailbox on the goroutine that woke it,
// which saves each request a new goroutine and two switches. That halves the
// CPU time of BenchmarkRelease.
var onSendersGoroutine = actor.WithDispatcher(actor.NewSynchronizedDispatcher(300))

// ask returns once q is answered. Senders take turns, because the one that wakes the actor
// cannot leave until the mailbox is empty, which under a flood it would never be.
func (a *postureActor) ask(q *question) {
	a.turn.Lock()
	defer a.turn.Unlock()
	q.answered.Add(1)
	a.runtime.system.Root.Send(a.pid, q)
	q.answered.Wait()
}

func (a *postureActor) Receive(ctx actor.Context) {
	if q, ok := ctx.Message().(*question); ok {
		q.err = a.runtime.catchPanic(func() (err error) {
			if q.snapshot != nil {
				return q.decide(q.snapshot, a.runtime.openWindow)
			}
			a.runtime.table.View(func(table escrow.Reader) { err = q.decide(table, a.runtime.openWindow) })
			return err
		})
		q.answered.Done()
	}
}

func (q *question) decide(table escrow.Reader, window time.Duration) error {
	q.now = time.Now()
	if q.act.Caller.Authenticated() {
		for q.to = q.from; q.to < len(q.answers) && (q.to == q.from || time.Since(q.now) < timePerMessage); q.to++ {
			q.answers[q.to] = q.request.decide(table, q.request.IDs[q.to], q.now, window)
		}
	}
	return q.act.refusal(table, q.now)
}

// standing is the first half of every decision: may this caller ask at all?
func (a *Act) standing(table escrow.Reader, now time.Time) posture.Reason {
	c := &a.Caller
	if c.Sender != nil {
		if reason := c.linkStanding(table); reason != posture.Granted {
			return reason
		}
	}
	switch {
	case c.Rejected != "":
		return c.Rejected
	case posture.Enforce(posture.GatedData, posture.Data, c.Identity) != nil:
		return posture.Anonymous
	case !c.Expires.IsZero() && !now.Before(c.Expires):
		return posture.TokenExpired
	case c.Credential != "" && !table.Get(c.Credential).Live():
		return posture.TokenRevoked
	case isBlocked(table, &c.Identity):
		return posture.Blocked
	case !c.Limit.allows(a):
		return posture.OutsideLimit
	case !c.Role.Includes(a.Role):
		return posture.RoleTooLow
	}
	return posture.Granted
}

func isBlocked(table escrow.Reader, id *posture.Identity) bool {
	return id.Role != posture.Operator && table.Get(accounts.UserName(id.TenantID, id.UserID)).Revoked()
}

// linkStanding also ends the links of a sender who is blocked, and may have kept one.
func (c *Caller) linkStanding(table escrow.Reader) posture.Reason {
	owner, stands := keys.LinkOwner(table, c.Credential)
	switch {
	case !stands:
		return posture.TokenRevoked
	case isBlocked(table, c.Sender), isBlocked(table, &posture.Identity{UserID: c.UserID, TenantID: owner}):
		return posture.Blocked
	}
	return posture.Granted
}

func (a *Act) refusal(table escrow.Reader, now time.Time) error {
	switch reason := a.standing(table, now); reason {
	case posture.Granted:
		return nil
	case posture.RoleTooLow:
		return fault.Forbidden(reason, "this needs the role %s, and the token has the role %s", a.Role, a.Caller.Role)
	case posture.OutsideLimit:
		return fault.Forbidden(reason, "a link opens its one workbook, and can do nothing else")
	default:
		return callerRefusal(reason)
	}
}

// decide is the second half of every decision: may this caller have this key?
func (request *Request) decide(table escrow.Reader, id string, now time.Time, window time.Duration) (a Answer) {
	if request.Find == nil {
		a.Subject, a.Reason = FindKey(table, request.Lane, id, request.DID)
	} else {
		a.Subject, a.Reason = request.Find(table, id)
	}
	if a.KeyID == "" {
		a.KeyID = id
	}
	switch {
	case !request.Caller.Limit.Covers(a.KeyID): // first, so that no other reason tells of a key beyond it
		a.Reason = posture.OutsideLimit
	case a.Reason != posture.Granted:
	case a.Policy == nil, a.isCounted() && a.Counter == "", a.Policy.TracksReaders() && a.edition == "":
		a.Reason = posture.NotGranted
	case a.index != nil && a.index.Policy() == a.Policy:
		a.Reason = a.index.Check(request.Caller.Identity, request.use(table, &a, now, window))
	default:
		a.Reason = a.Policy.Check(request.Caller.Identity, request.use(table, &a, now, window))
	}
	if a.Reason != posture.Granted {
		a.Secret, a.Meta = nil, nil
	}
	return a
}

// FindKey describes the escrowed key with that id, as a [Finder] does. With a
// did, a key in wrapped custody gives that recipient's copy.
func FindKey(table escrow.Reader, lane, id, did string) (Subject, posture.Reason) {
	record, err := keys.Load(table, id)
	subject := Subject{KeyID: id, Owner: record.Tenant}
	switch {
	case err == nil:
	case errors.Is(err, keys.ErrRevoked):
		return subject, posture.Revoked
	case errors.Is(err, escrow.ErrNoSuchKey):
		return subject, posture.UnknownKey
	default:
		return subject, reasonDamaged
	}
	counter := &record.Counter
	subject.Policy, subject.index = record.Policy.Policy(), record.Policy.Index
	subject.Counter, subject.Since = counter.Of, counter.Since
	subject.edition, subject.serial = counter.Edition, counter.Serial
	if record.Lane != lane {
		return subject, posture.WrongLane
	}
	if subject.Meta = record.Meta; record.Suspended {
		return subject, posture.Suspended
	}
	subject.Secret = record.Key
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
	if err := limit.acquire(q.act.Caller.TenantID); err != nil {
		return err
	}
	defer limit.release(q.act.Caller.TenantID)
	if q.act.Caller.Authenticated() {
		if err := r.catchUp(ctx); err != nil {
			return err
		}
	}
	ids := len(q.request.IDs)
	if q.snapshot = nil; ids > idsPerMessage {
		q.snapshot = r.table.Snapshot()
	}
	for q.from = 0; ; q.from = q.to {
		q.makeRoom(min(ids, q.from+idsPerMessage), ids)
		r.postures[rand.IntN(len(r.postures))].ask(q)
		if q.answers = q.answers[:q.to]; q.err != nil || q.to == ids || (q.request.All && q.refused(q.from) >= 0) {
			return q.err
		}
		if q.snapshot == nil { // it is slow after all
			q.snapshot, q.to = r.table.Snapshot(), 0
		}
	}
}

// makeRoom lets memory follow what has been decided, not how many ids the caller has sent.
func (q *question) makeRoom(answers, ids int) {
	if answers > cap(q.answers) {
		q.answers = slices.Grow(q.answers, min(ids, 16*answers)-len(q.answers))
	}
	q.answers, q.to = q.answers[:answers], answers
}

// refused returns the index of the first refusal among the answers from that one on, or -1.
func (q *question) refused(from int) int {
	for i := from; i < len(q.answers); i++ {
		if q.answers[i].Reason != posture.Granted {
			return i
		}
	}
	return -1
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
	if act.standing(r.table, time.Now()) == posture.Granted {
		return nil
	}
	return r.authorize(ctx, act)
}

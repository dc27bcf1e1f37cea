package actors

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/posture"
)

const (
	actionRelease = "release"
	// So few that their records fit the smallest commit that a store may have.
	countedPerTransaction = 16
)

// A Request asks for keys.
type Request struct {
	Caller Caller
	// Lane is empty for the keys of /rcp/key.
	Lane string
	IDs  []string
	// DID, if set, is the recipient. The code that asks undertakes to wrap to it
	// each secret that is not wrapped already.
	DID string
	// Find is nil for escrowed keys, which [FindKey] describes.
	Find Finder
	// Detail goes to the audit trail.
	Detail string
}

// An Answer is the decision on one id. Unless [Answer.Err] is nil it holds no
// Secret and no Meta.
type Answer struct {
	Subject
	// Reason is for the audit trail and for admins, never for the caller.
	Reason posture.Reason

	failure error
}

// Err returns nil for a grant, [escrow.ErrNoSuchKey] for any refusal, or the
// error that kept a limited release from being counted.
func (a *Answer) Err() error {
	if a.failure == nil && a.Reason != posture.Granted {
		return escrow.ErrNoSuchKey
	}
	return a.failure
}

// Release is the one gate. It answers each id in order, having counted and
// audited what it grants. An error concerns the whole request, and is
// [posture.ErrUnauthorized] if the caller may not ask at all.
func (r *Runtime) Release(ctx context.Context, request Request) ([]Answer, error) {
	q := request.question()
	if err := r.ask(ctx, q); err != nil {
		if q.err != nil {
			r.recordRefusal(ctx, q)
		}
		return nil, err
	}
	// Asked before counting, so that a broken audit log uses up no release.
	if err := r.auditReady(); err != nil {
		return nil, err
	}
	r.count(ctx, q)
	buffer := eventBuffers.Get().(*[1]Event)
	defer eventBuffers.Put(buffer)
	events, granted := q.appendEvents(buffer[:0])
	if err := r.auditor.Record(ctx, events); err != nil {
		return nil, errNoAudit
	}
	r.released.Add(granted)
	r.refused.Add(uint64(len(events)) - granted)
	return q.answers, nil
}

// Explain returns, for each id, the reason that [Runtime.Release] would come
// to. It releases, counts and audits nothing.
func (r *Runtime) Explain(ctx context.Context, request Request) ([]posture.Reason, error) {
	q := request.question()
	err := r.ask(ctx, q)
	refusal := q.act.event(q.now, q.err).Reason
	if err != nil && refusal == "" {
		return nil, err
	}
	reasons := make([]posture.Reason, len(q.answers))
	for i := range reasons {
		if reasons[i] = refusal; refusal == "" {
			reasons[i] = q.answers[i].Reason
		}
	}
	return reasons, nil
}

func (request *Request) question() *question {
	q := &question{
		act:     Act{Caller: request.Caller, Role: posture.Client, Action: actionRelease, Lane: request.Lane, Detail: request.Detail},
		request: request,
		answers: make([]Answer, len(request.IDs)),
	}
	if len(request.IDs) == 1 {
		q.act.KeyID = request.IDs[0]
	}
	return q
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

// count makes each limited grant durable. The decision is made again in the
// transaction that counts it, so that racing requests cannot share the last release.
func (r *Runtime) count(ctx context.Context, q *question) {
	var limited []int
	for i := range q.answers {
		if q.answers[i].Reason == posture.Granted && q.answers[i].isCounted() {
			limited = append(limited, i)
		}
	}
	var err error
	for chunk := range slices.Chunk(limited, countedPerTransaction) {
		var confirmed []Answer
		if err == nil {
			confirmed, err = r.confirm(ctx, q, chunk)
		}
		for n, i := range chunk {
			if err == nil {
				q.answers[i] = confirmed[n]
			} else {
				q.answers[i] = Answer{Subject: Subject{KeyID: q.answers[i].KeyID, Owner: q.answers[i].Owner}, failure: err}
			}
		}
	}
}

func (r *Runtime) confirm(ctx context.Context, q *question, indexes []int) ([]Answer, error) {
	confirmed := make([]Answer, len(indexes))
	err := r.submit(ctx, &r.writes, &write{run: func(tx *escrow.Tx) error {
		if err := q.act.refusal(tx, tx.Now()); err != nil {
			return err
		}
		for n, i := range indexes {
			confirmed[n] = q.request.decide(tx, q.request.IDs[i], tx.Now())
			if confirmed[n].Reason == posture.Granted && confirmed[n].isCounted() {
				confirmed[n].counter().Add(tx)
			}
		}
		return nil
	}})
	return confirmed, err
}

// eventBuffers spare a release of one key an allocation.
var eventBuffers = sync.Pool{New: func() any { return new([1]Event) }}

func (q *question) appendEvents(empty []Event) (events []Event, granted uint64) {
	events = slices.Grow(empty, len(q.answers))[:len(q.answers)]
	for i := range q.answers {
		answer, event := &q.answers[i], &events[i]
		*event = q.act.event(q.now, answer.failure)
		event.KeyID, event.Owner, event.DID = answer.KeyID, answer.Owner, q.request.DID
		if answer.Reason == posture.Granted {
			granted++
		} else if answer.failure == nil {
			event.Outcome, event.Reason = Refused, answer.Reason
		}
	}
	return events, granted
}

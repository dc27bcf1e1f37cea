package actors

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/posture"
)

const actionRelease = "release"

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
	// All asks for every key or none, so that a refusal uses up no release of the others.
	// The error is then an [escrow.RefusedError]. So is a failure that may have used releases
	// up, since to ask again could use more. No id may be given twice.
	All bool
}

// An Answer is the decision on one id. Unless [Answer.Err] is nil it holds no
// Secret and no Meta.
type Answer struct {
	Subject
	// Reason is for the audit trail and for admins, never for the caller.
	Reason posture.Reason

	failure error
	// opens says that the release begins an open that must be recorded.
	opens bool
	// untilCountings is described at [tally].
	untilCountings int64
}

// Err returns nil for a grant, [escrow.ErrNoSuchKey] for any refusal, or the
// error that kept a limited release from being counted.
func (a *Answer) Err() error {
	if a.failure == nil && a.Reason != posture.Granted {
		return escrow.ErrNoSuchKey
	}
	return a.failure
}

// Release hands out keys, in every lane. It answers each id in order, having counted
// and audited what it grants. An error concerns the whole request, and is
// [posture.ErrUnauthorized] if the caller may not ask at all.
func (r *Runtime) Release(ctx context.Context, request Request) ([]Answer, error) {
	q := questions.Get().(*question)
	q.askFor(&request)
	answers, err := r.release(ctx, q)
	if request.All && q.mayHaveCounted && errors.Is(err, ErrUnavailable) {
		err = &escrow.RefusedError{Err: err}
	}
	// A count whose caller gave up may still be running, and reading q.
	if !q.mayHaveCounted {
		*q = question{}
		questions.Put(q)
	}
	return answers, err
}

func (r *Runtime) release(ctx context.Context, q *question) ([]Answer, error) {
	if err := r.decideUntilCounted(ctx, q); err != nil {
		return nil, err
	}
	if refused := q.refused(0); q.request.All && refused >= 0 {
		if err := r.audit(ctx, q, q.answers[refused:refused+1]); err != nil {
			return nil, err
		}
		return nil, &escrow.RefusedError{Index: refused, Err: escrow.ErrNoSuchKey}
	}
	if len(q.opened) > 0 && r.auditor.Record(ctx, q.opened) != nil {
		return nil, errNoAudit
	}
	for rest := q.answers; len(rest) > 0; rest = rest[min(len(rest), idsPerMessage):] {
		if err := r.audit(ctx, q, rest[:min(len(rest), idsPerMessage)]); err != nil {
			return nil, err
		}
	}
	return q.answers, nil
}

func (r *Runtime) decideUntilCounted(ctx context.Context, q *question) error {
	for range maxStaleRetries {
		if err := r.ask(ctx, q); err != nil {
			if q.err != nil {
				r.recordRefusal(ctx, q)
			}
			return err
		}
		// Asked before counting, so that a broken audit log uses up no release.
		if err := r.auditReady(); err != nil || (q.request.All && q.refused(0) >= 0) {
			return err
		}
		if err := r.count(ctx, q); !errors.Is(err, errDecideAgain) {
			return err
		}
		q.mayHaveCounted = false
	}
	return errContended
}

func (r *Runtime) audit(ctx context.Context, q *question, answers []Answer) error {
	events, granted := q.appendEvents(q.oneEvent[:0], answers)
	if err := r.auditor.Record(ctx, events); err != nil {
		return errNoAudit
	}
	r.released.Add(granted)
	r.refused.Add(uint64(len(events)) - granted)
	return nil
}

// Explain returns, for each id, the reason that [Runtime.Release] would come
// to. It releases, counts and audits nothing.
func (r *Runtime) Explain(ctx context.Context, request Request) ([]posture.Reason, error) {
	request.All = false
	q := new(question)
	q.askFor(&request)
	err := r.ask(ctx, q)
	refusal := q.act.event(q.now, q.err).Reason
	if err != nil && refusal == "" {
		return nil, err
	}
	reasons := make([]posture.Reason, len(request.IDs))
	for i := range reasons {
		if reasons[i] = refusal; refusal == "" {
			reasons[i] = q.answers[i].Reason
		}
	}
	return reasons, nil
}

// questions spare a release most of what it would allocate; see BenchmarkRelease.
var questions = sync.Pool{New: func() any { return new(question) }}

// askFor makes an empty question one about a release.
func (q *question) askFor(request *Request) {
	q.act = Act{
		Caller: request.Caller, Role: posture.Client, Action: actionRelease, Lane: request.Lane, Detail: request.Detail,
	}
	q.request, q.answers = *request, make([]Answer, 0, min(len(request.IDs), idsPerMessage))
	if len(request.IDs) == 1 {
		q.act.KeyID = request.IDs[0]
	}
}

func (q *question) appendEvents(empty []Event, answers []Answer) (events []Event, granted uint64) {
	events = slices.Grow(empty, len(answers))[:len(answers)]
	for i := range answers {
		answer, event := &answers[i], &events[i]
		*event = q.act.event(q.now, answer.failure)
		event.KeyID, event.Owner, event.DID = answer.KeyID, answer.Owner, q.request.DID
		if answer.Reason == posture.Granted {
			granted++
			event.Uncounted = !answer.isCounted()
		} else if answer.failure == nil {
			event.Outcome, event.Reason = Refused, answer.Reason
		}
	}
	return events, granted
}

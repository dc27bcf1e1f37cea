package actors

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
)

const (
	// This many keys, with all that is read to decide on them, fit the smallest commit that a store may have.
	countedPerTransaction = 14
	// maxCountedAlone bounds the work of one transaction.
	maxCountedAlone = 1000
)

// errDecideAgain means that others have used releases since a decision, so that it may no longer hold.
var errDecideAgain = errors.New("the decision is out of date")

// count makes durable the releases that a policy limits, and the opens that it tracks.
func (r *Runtime) count(ctx context.Context, q *question) error {
	var due []int
	for i := range q.answers {
		if a := &q.answers[i]; a.Reason == posture.Granted && (a.isCounted() || a.opens) {
			due = append(due, i)
		}
	}
	if len(due) == 0 {
		return nil
	}
	q.mayHaveCounted = true
	if together, ok := q.together(due); ok {
		switch err := r.countTogether(ctx, q, together); {
		case errors.Is(err, escrow.ErrTooLarge): // they are scattered over many pages, and may fit alone
		case err == nil || errors.Is(err, errDecideAgain) || q.request.All:
			return err
		default:
			q.fail(due, err)
			return nil
		}
	}
	if q.request.All {
		return r.countAllAlone(ctx, q, due)
	}
	var err error
	for chunk := range slices.Chunk(due, countedPerTransaction) {
		if err == nil {
			err = r.decideAndCount(ctx, q, chunk)
		}
		if err != nil {
			q.fail(chunk, err)
		}
	}
	return nil
}

func (q *question) fail(indexes []int, err error) {
	for _, i := range indexes {
		q.answers[i] = Answer{Subject: Subject{KeyID: q.answers[i].KeyID, Owner: q.answers[i].Owner}, failure: err}
	}
}

func (r *Runtime) countAllAlone(ctx context.Context, q *question, due []int) error {
	err := escrow.ErrTooLarge
	if len(due) <= maxCountedAlone {
		err = r.decideAndCount(ctx, q, due)
	}
	if !errors.Is(err, escrow.ErrTooLarge) {
		return err
	}
	for _, i := range due {
		// A file's key of format 1 gets its serial number from a sweep, which may have ended since the decision.
		if a := &q.answers[i]; a.isCounted() && a.serial == 0 && a.edition != "" && a.edition != a.KeyID {
			return cmp.Or(r.Sweep(ctx, a.edition), errDecideAgain)
		}
	}
	return fault.TooLarge("this many counted keys can be opened together only if they are files of one edition, " +
		"and are not scattered all over it")
}

// decideAndCount answers some of the ids of q again, in the transaction that counts them, so that
// racing requests cannot share the last release.
func (r *Runtime) decideAndCount(ctx context.Context, q *question, indexes []int) error {
	counted := make([]Answer, len(indexes))
	var opened []Event
	err := r.submit(ctx, &r.writes, &write{line: q.act.line(), run: func(tx *escrow.Tx) error {
		if err := q.act.refusal(tx, tx.Now()); err != nil {
			return err
		}
		// A request keeps the time of its first open, so that it is one open however long it takes.
		now := tx.Now()
		if opened = nil; len(q.opened) > 0 {
			now = q.opened[0].Time
		}
		for n, i := range indexes {
			counted[n] = q.request.decide(tx, q.request.IDs[i], now, r.openWindow)
			switch a := &counted[n]; {
			case a.Reason != posture.Granted && q.request.All:
				return errDecideAgain
			case a.Reason != posture.Granted:
			default:
				if a.isCounted() {
					a.counter().Add(tx)
				}
				if a.opens {
					opened = append(opened, q.open(tx, &a.Subject, now))
				}
			}
		}
		return nil
	}})
	if err == nil {
		for n, i := range indexes {
			q.answers[i] = counted[n]
		}
		q.opened = append(q.opened, opened...)
	}
	return err
}

// open counts the caller's open of the subject's edition, and returns its audit line.
func (q *question) open(tx *escrow.Tx, subject *Subject, now time.Time) Event {
	reader := q.request.reader(tx, subject)
	reader.Open(tx, now)
	event := q.act.event(now, nil)
	event.Action, event.KeyID, event.Owner, event.Detail = keys.ActionOpen, subject.edition, subject.Owner, ""
	return event
}

// A tally is many granted keys of one edition, reduced to what the transaction must know.
type tally struct {
	subject  *Subject
	releases *keys.Releases // nil if none is counted
	// Countings is how often the edition's releases have been counted. Once it reaches untilCountings, one of these
	// keys may be used up. It is 0 if countings were not being kept at the decision.
	untilCountings int64
	opens          bool
	maxOpens       int64
}

// together reports whether the keys are many, of one edition, and can be counted as runs.
func (q *question) together(due []int) (t tally, ok bool) {
	if len(due) <= countedPerTransaction {
		return t, false
	}
	t = tally{subject: &q.answers[due[0]].Subject, untilCountings: math.MaxInt64, maxOpens: math.MaxInt64}
	var serials []int64
	for _, i := range due {
		a := &q.answers[i]
		if a.edition != t.subject.edition || (a.isCounted() && a.serial == 0) {
			return t, false
		}
		if a.isCounted() {
			serials, t.untilCountings = append(serials, a.serial), min(t.untilCountings, a.untilCountings)
		}
		if t.opens = t.opens || a.opens; a.opens && a.Policy.MaxOpens != nil {
			t.maxOpens = min(t.maxOpens, *a.Policy.MaxOpens)
		}
	}
	if len(serials) > 0 {
		t.releases = keys.ReleasesOf(serials)
	}
	// An id that is asked for twice is two releases, which runs cannot count.
	return t, q.request.All || len(slices.Compact(serials)) == len(serials)
}

// countTogether does the same small work in the escrow actor for any number of keys. It does not
// decide again: it checks that too little has been counted since for any key to be used up.
func (r *Runtime) countTogether(ctx context.Context, q *question, t tally) error {
	if t.untilCountings == 0 {
		return cmp.Or(r.startCountings(ctx, q, t.subject.edition), errDecideAgain)
	}
	var opened []Event
	err := r.submit(ctx, &r.writes, &write{line: q.act.line(), run: func(tx *escrow.Tx) error {
		if err := q.act.refusal(tx, tx.Now()); err != nil {
			return err
		}
		if opened = nil; t.releases != nil {
			runs := keys.ReadRuns(tx, t.subject.edition)
			if runs.Countings >= t.untilCountings {
				return errDecideAgain
			}
			if err := runs.Add(tx, t.releases); err != nil {
				return err
			}
		}
		if !t.opens {
			return nil
		}
		if reader := q.request.reader(tx, t.subject); reader.InOpen(tx.Now(), r.openWindow) {
			return nil
		} else if reader.Opens >= t.maxOpens {
			return errDecideAgain
		}
		opened = append(opened, q.open(tx, t.subject, tx.Now()))
		return nil
	}})
	if err == nil {
		q.opened = opened
	}
	return err
}

// startCountings makes every later release of the edition raise its countings.
func (r *Runtime) startCountings(ctx context.Context, q *question, edition string) error {
	return r.submit(ctx, &r.writes, &write{line: q.act.line(), run: func(tx *escrow.Tx) error {
		if runs := keys.ReadRuns(tx, edition); runs.Countings == 0 {
			runs.AddCounting(tx)
		}
		return nil
	}})
}

// use returns the circumstances of a request for the answer's subject, and notes in the
// answer what counting it will need.
func (request *Request) use(table escrow.Reader, a *Answer, now time.Time, window time.Duration) posture.Use {
	use := posture.Use{Owner: a.Owner, Time: now, Wrapped: request.DID != "", Sender: request.Caller.Sender}
	if a.isCounted() {
		var countings int64
		if use.Released, countings = a.counter().ReadWithCountings(table); countings > 0 {
			a.untilCountings = countings + min(*a.Policy.MaxReleases-use.Released, math.MaxInt32)
		}
	}
	if a.Policy.TracksReaders() {
		reader := request.reader(table, &a.Subject)
		use.Opens, use.InOpen = reader.Opens, reader.InOpen(now, window)
		a.opens = !use.InOpen
	}
	return use
}

func (request *Request) reader(table escrow.Reader, subject *Subject) keys.Reader {
	caller := &request.Caller
	return keys.ReadReader(table, subject.edition, posture.User{UserID: caller.UserID, TenantID: caller.TenantID})
}

func (s *Subject) counter() keys.Counter {
	return keys.Counter{Of: s.Counter, Since: s.Since, Edition: s.edition, Serial: s.serial}
}

func (s *Subject) isCounted() bool { return s.Policy != nil && s.Policy.MaxReleases != nil }

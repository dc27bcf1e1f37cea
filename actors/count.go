package actors

import (
	"context"
	"slices"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
)

// This many keys and their counts fit the smallest commit that a store may have.
const countedPerTransaction = 16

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
		var counted []Answer
		if err == nil {
			counted, err = r.decideAndCount(ctx, q, chunk)
		}
		for n, i := range chunk {
			if err == nil {
				q.answers[i] = counted[n]
			} else {
				q.answers[i] = Answer{
					Subject: Subject{KeyID: q.answers[i].KeyID, Owner: q.answers[i].Owner}, failure: err,
				}
			}
		}
	}
}

// decideAndCount answers some of the ids of q in one transaction.
func (r *Runtime) decideAndCount(ctx context.Context, q *question, indexes []int) ([]Answer, error) {
	counted := make([]Answer, len(indexes))
	err := r.submit(ctx, &r.writes, &write{run: func(tx *escrow.Tx) error {
		if err := q.act.refusal(tx, tx.Now()); err != nil {
			return err
		}
		for n, i := range indexes {
			counted[n] = q.request.decide(tx, q.request.IDs[i], tx.Now())
			if counted[n].Reason == posture.Granted && counted[n].isCounted() {
				counted[n].counter().Add(tx)
			}
		}
		return nil
	}})
	return counted, err
}

func (s *Subject) counter() keys.Counter { return keys.Counter{Of: s.Counter, Since: s.Since} }

func (s *Subject) isCounted() bool { return s.Policy != nil && s.Policy.MaxReleases != nil }

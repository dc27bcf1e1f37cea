package keyset

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/internal/delivery"
	"github.com/keyturn/keyturn/release/keyset/internal/nostr"
)

const (
	unknownVersion posture.Reason = "unknown_version"
	unusableKeyset posture.Reason = "unusable_keyset"
)

// A query is a parsed id, and the version unless the newest is meant. It is given to
// [actors.Runtime.Release] as "ID" or "ID@CREATED_AT".
type query struct {
	id        string
	createdAt *int64
	// coordinate is zero unless an naddr was given.
	coordinate nostr.Coordinate
	// sealing marks a version that has just been added. No content is under its key yet, so a suspension does not hold
	// that back.
	sealing bool
	// shown marks a version whose signed event came with the request, which then has no other query.
	shown bool
}

func newQuery(asked api.EventQuery) (q query, err error) {
	if q.createdAt = asked.CreatedAt; q.createdAt != nil {
		if err := checkSeconds("event_created_at", *q.createdAt); err != nil {
			return q, err
		}
	}
	q.id, q.coordinate, err = parseID(asked.ID)
	return q, err
}

func (q query) String() string {
	if q.createdAt == nil {
		return q.id
	}
	return fmt.Sprintf("%s@%d", q.id, *q.createdAt)
}

func parseQuery(text string) query {
	id, version, _ := strings.Cut(text, "@")
	if createdAt, err := strconv.ParseInt(version, 10, 64); err == nil {
		return query{id: id, createdAt: &createdAt}
	}
	return query{id: id}
}

// locate finds the registered version that a query names. A time at which no version
// was registered is refused. The subject has no secret yet.
func (l *lane) locate(table escrow.Reader, q query) (actors.Subject, api.EventKey, *material, posture.Reason) {
	subject, reason := actors.FindKey(table, laneName, uuidOf(table, q.id), "")
	if reason != posture.Granted && (reason != posture.Suspended || !q.sealing) {
		return subject, api.EventKey{}, nil, reason
	}
	e, _ := decodeEvent(subject.Meta) // a damaged one has no versions
	createdAt, ref := e.version(q.createdAt)
	if ref == "" {
		return subject, api.EventKey{}, nil, unknownVersion
	}
	m, err := l.loadMaterial(table, ref)
	if err != nil {
		m = &material{problem: err}
	}
	version := api.EventKey{UUID: subject.KeyID, Naddr: e.naddr, CreatedAt: createdAt, KeysetID: m.stored.KeysetID}
	return subject, version, m, posture.Granted
}

func (l *lane) find(table escrow.Reader, id string) (actors.Subject, posture.Reason) {
	return l.derive(table, parseQuery(id))
}

func (l *lane) derive(table escrow.Reader, q query) (actors.Subject, posture.Reason) {
	subject, version, m, reason := l.locate(table, q)
	if reason != posture.Granted {
		return subject, reason
	}
	err := m.problem
	if err == nil {
		subject.Secret, err = m.derive(subject.Owner, version.UUID, version.CreatedAt)
	}
	if err == nil {
		subject.Meta, err = json.Marshal(version)
	}
	if err != nil {
		return subject, unusableKeyset
	}
	return subject, posture.Granted
}

// findForSealing gives an engine the key of the version that it has just added,
// whatever the policy and without counting a release, as when a key is minted.
func (l *lane) findForSealing(table escrow.Reader, id string) (actors.Subject, posture.Reason) {
	q := parseQuery(id)
	q.sealing = true
	subject, reason := l.derive(table, q)
	subject.Policy = &posture.Policy{Tenants: []string{posture.AnyTenant}}
	return subject, reason
}

// wouldGrant returns the usual 404 unless the caller could have the key, so that
// nobody else is told more. For such a caller it returns the keyset's problem, if any.
func (l *lane) wouldGrant(call *release.Call, q query, did string) error {
	var problem error
	reasons, err := l.runtime.Explain(call.Context(), actors.Request{
		Caller: call.Caller, Lane: laneName, IDs: []string{q.String()}, DID: did,
		Find: func(table escrow.Reader, _ string) (actors.Subject, posture.Reason) {
			subject, _, m, reason := l.locate(table, q)
			if m != nil {
				problem = m.problem
			}
			return subject, reason
		},
	})
	switch {
	case err != nil:
		return err
	case reasons[0] != posture.Granted:
		return fault.NotFound(reasons[0])
	case problem != nil:
		return fault.Unavailable("%v", problem)
	}
	return nil
}

type result struct {
	key *api.EventKey
	err error
}

func (l *lane) release(call *release.Call, queries []query, did *string, sealing bool) ([]result, error) {
	recipient, err := delivery.ParseRecipient(did)
	if err != nil {
		return nil, err
	}
	request := actors.Request{Caller: call.Caller, Lane: laneName, DID: recipient.DID, Find: l.find}
	if sealing {
		request.Find, request.Detail = l.findForSealing, keys.ForSealing
	} else if len(queries) == 1 && queries[0].shown {
		request.Find = func(table escrow.Reader, _ string) (actors.Subject, posture.Reason) {
			return l.findShown(table, queries[0])
		}
	}
	for _, q := range queries {
		request.IDs = append(request.IDs, q.String())
	}
	failures, err := l.resolveOnRelays(call, queries, recipient.DID)
	if err != nil {
		return nil, err
	}
	answers, err := l.runtime.Release(call.Context(), request)
	if err != nil {
		return nil, err
	}
	results := make([]result, len(answers))
	for i := range answers {
		results[i] = deliver(recipient, &answers[i])
		switch answers[i].Reason {
		case unusableKeyset:
			results[i].err = cmp.Or(l.wouldGrant(call, queries[i], recipient.DID), results[i].err)
		case posture.UnknownKey, unknownVersion:
			results[i].err = cmp.Or(failures[i], results[i].err)
		}
	}
	return results, nil
}

func deliver(recipient delivery.Recipient, answer *actors.Answer) result {
	released, err := recipient.Deliver(answer)
	if err != nil {
		return result{err: err}
	}
	key := new(api.EventKey)
	err = json.Unmarshal(answer.Meta, key)
	key.Algo, key.Key, key.DID, key.Wrapped = released.Algo, released.Key, released.DID, released.Wrapped
	return result{key, err}
}

func (l *lane) releaseOne(call *release.Call, q query, did *string, sealing bool) (*api.EventKey, error) {
	results, err := l.release(call, []query{q}, did, sealing)
	if err != nil {
		return nil, err
	}
	return results[0].key, results[0].err
}

func (l *lane) requestKey(call *release.Call) error {
	var body api.EventKeyRequest
	if err := call.BindLenient(&body); err != nil {
		return err
	}
	q, err := newQuery(body.EventQuery)
	if err != nil {
		return err
	}
	if body.SignedEvent != nil {
		if q, err = l.resolveSigned(call, q, *body.SignedEvent, body.DID); err != nil {
			return err
		}
	}
	key, err := l.releaseOne(call, q, body.DID, false)
	if err != nil {
		return err
	}
	return call.Reply(key)
}

func (l *lane) requestKeys(call *release.Call) error {
	var body api.EventKeysRequest
	if err := call.BindLenient(&body); err != nil {
		return err
	}
	if body.Requests == nil {
		return fault.BadRequest("requests must be a list, and the limit is %d keys a batch release", api.MaxKeysAsked)
	}
	queries := make([]query, len(body.Requests))
	for i, asked := range body.Requests {
		var err error
		if queries[i], err = newQuery(asked); err != nil {
			return fault.BadRequest("requests[%d]: %v", i, err)
		}
	}
	results, err := l.release(call, queries, body.DID, false)
	if err != nil {
		return err
	}
	batch := api.EventKeys{Keys: make([]api.EventResult, len(results))}
	for i, result := range results {
		if batch.Keys[i].EventKey = result.key; result.err != nil {
			_, failure := release.DescribeError(result.err)
			batch.Keys[i] = api.EventResult{ID: body.Requests[i].ID, Error: &failure}
		}
	}
	return call.Reply(batch)
}

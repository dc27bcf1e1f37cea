package issuer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/dca"
)

// escapeBars keeps two items from sharing a key id, which would give them one decision.
var escapeBars = strings.NewReplacer("%", "%25", "|", "%7C")

// An unlocking is the state of one unlock request.
type unlocking struct {
	runtime  *actors.Runtime
	page     *page
	delivery delivery
}

// A claim is one thing that the posture actor decides on, and the items that a
// grant of it opens.
type claim struct {
	subject actors.Subject
	items   []*item
}

// callers are those on whose behalf a request is made.
type callers struct {
	// reader is whom the Authorization header names.
	reader actors.Caller
	// share is nil unless the request has a good share token.
	share *share
	// asker is the holder of the share, or else the reader.
	asker actors.Caller
}

// unlock answers an authenticated request. Unless that is malformed, every
// refusal is [escrow.ErrNoSuchKey].
func (i *Issuer) unlock(
	ctx context.Context, runtime *actors.Runtime, who callers, request *dca.UnlockRequest,
) (*dca.UnlockResponse, error) {
	items, err := parseItems(request)
	if err != nil {
		return nil, err
	}
	u := unlocking{runtime: runtime, delivery: delivery{wrapKeys: i.deliverWrapKeys && request.ShareToken == ""}}
	if u.delivery.clientKey, err = parseClientKey(request.ClientPublicKey); err != nil {
		return nil, err
	}
	var reason posture.Reason
	if u.page, reason, err = i.verifyPage(ctx, request); err != nil {
		return nil, err
	} else if reason != posture.Granted {
		return nil, u.refuse(ctx, who.asker, reason)
	}

	// The reader's own scopes come first, so that they use up no share.
	answer := new(dca.UnlockResponse)
	if who.share == nil || who.reader.Authenticated() {
		answer.Keys, err = u.byScope(ctx, who.reader, items)
		if err != nil && (who.share == nil || !errors.Is(err, posture.ErrUnauthorized)) {
			return nil, err
		}
	}
	items = slices.DeleteFunc(items, func(it *item) bool {
		return slices.ContainsFunc(answer.Keys, func(key dca.KeyEntry) bool { return key.ContentName == it.name })
	})
	if who.share != nil && len(items) > 0 {
		more, err := u.byShare(ctx, who.asker, who.share, items)
		if err != nil && !errors.Is(err, escrow.ErrNoSuchKey) {
			return nil, err
		}
		answer.Keys = append(answer.Keys, more...)
	}
	if len(answer.Keys) == 0 {
		return nil, escrow.ErrNoSuchKey
	}
	if u.delivery.clientKey != nil {
		answer.Transport = dca.ClientBound
	}
	return answer, nil
}

// authenticate insists on a good share token or an authenticated reader.
func (i *Issuer) authenticate(
	ctx context.Context, runtime *actors.Runtime, reader actors.Caller, shareToken string,
) (callers, error) {
	if shareToken != "" {
		s, reason, err := i.verifyShare(ctx, shareToken)
		if err != nil {
			return callers{}, err
		}
		if s != nil {
			holder := posture.Identity{UserID: "share:" + s.ID, TenantID: s.publisher.tenant, Role: posture.Client}
			return callers{reader, s, actors.Caller{
				Identity: holder, Expires: s.ExpiresAt.Time, Address: reader.Address, RequestID: reader.RequestID,
			}}, nil
		}
		if !reader.Authenticated() {
			reader.Rejected = reason
		}
	}
	act := actors.Act{Caller: reader, Role: posture.Client, Action: "release", Lane: lane}
	return callers{reader, nil, reader}, runtime.Screen(ctx, act)
}

// byScope asks for each item on its own, as a key whose policy is its scope.
func (u *unlocking) byScope(ctx context.Context, reader actors.Caller, items []*item) ([]dca.KeyEntry, error) {
	claims := make([]claim, len(items))
	for n, it := range items {
		id := u.page.keyID() + "|" + escapeBars.Replace(it.name) + "|" + escapeBars.Replace(it.scope)
		policy := &posture.Policy{Scopes: []string{it.scope}}
		claims[n] = claim{actors.Subject{KeyID: id, Policy: policy}, items[n : n+1]}
	}
	return u.release(ctx, actors.Request{Caller: reader}, claims, u.page.record())
}

// byShare asks for all the shared items at once, so that one request is one use.
func (u *unlocking) byShare(
	ctx context.Context, holder actors.Caller, s *share, items []*item,
) ([]dca.KeyEntry, error) {
	covered, reason := s.covers(u.page, items)
	if reason != posture.Granted {
		return nil, u.refuse(ctx, holder, reason)
	}
	var names []string
	for _, it := range covered {
		names = append(names, it.name)
	}
	record := shares.record(s.publisher, s.ID)
	subject := actors.Subject{KeyID: u.page.keyID(), Policy: &posture.Policy{MaxReleases: s.MaxUses}, Counter: record}
	request := actors.Request{Caller: holder, Detail: fmt.Sprintf("items %q", names)}
	return u.release(ctx, request, []claim{{subject, covered}}, u.page.record(), record)
}

// release returns the keys of the claims that are granted, unless one of the
// named records is a tombstone.
//
// The posture actor is asked twice. Its first answer says what may be unwrapped
// at all. Its second counts and audits, by which time it is known whether there
// is a key to give: a damaged blob spends no use, and is not logged as a release.
func (u *unlocking) release(
	ctx context.Context, request actors.Request, claims []claim, revocable ...string,
) ([]dca.KeyEntry, error) {
	subjects, refusals := map[string]actors.Subject{}, map[string]posture.Reason{}
	for _, c := range claims {
		c.subject.Owner = u.page.publisher.tenant
		id := c.subject.KeyID
		request.IDs, subjects[id], refusals[id] = append(request.IDs, id), c.subject, posture.Granted
	}
	request.Lane = lane
	request.Find = func(table escrow.Reader, id string) (actors.Subject, posture.Reason) {
		if slices.ContainsFunc(revocable, func(name string) bool { return table.Get(name).Revoked() }) {
			return subjects[id], posture.Revoked
		}
		return subjects[id], refusals[id]
	}
	reasons, err := u.runtime.Explain(ctx, request)
	if err != nil {
		return nil, err
	}
	unwrapped, intact := u.unwrap(claims, reasons)
	for n, id := range request.IDs {
		if refusals[id] = reasons[n]; !intact && reasons[n] == posture.Granted {
			refusals[id] = unwrapFailed
		}
	}
	answers, err := u.runtime.Release(ctx, request)
	if err != nil {
		return nil, err
	}
	var keys []dca.KeyEntry
	for n := range answers {
		if err := answers[n].Err(); err == nil {
			keys = append(keys, unwrapped[n]...)
		} else if !errors.Is(err, escrow.ErrNoSuchKey) {
			return nil, err
		}
	}
	return keys, nil
}

// unwrap stops at the first blob that fails, so that a bad request costs little
// and learns nothing about which of its blobs were good.
func (u *unlocking) unwrap(claims []claim, reasons []posture.Reason) (keys [][]dca.KeyEntry, intact bool) {
	keys = make([][]dca.KeyEntry, len(claims))
	for n, c := range claims {
		if reasons[n] != posture.Granted {
			continue
		}
		for _, it := range c.items {
			entry, ok := u.delivery.unwrap(it, u.page.publisher.keys)
			if !ok {
				return nil, false
			}
			keys[n] = append(keys[n], entry)
		}
	}
	return keys, true
}

// refuse reports a failed check to the posture actor, so that it is audited like any refusal.
func (u *unlocking) refuse(ctx context.Context, caller actors.Caller, reason posture.Reason) error {
	var subject actors.Subject
	if u.page != nil {
		subject = actors.Subject{KeyID: u.page.keyID(), Owner: u.page.publisher.tenant}
	}
	_, err := u.runtime.Release(ctx, actors.Request{
		Caller: caller, Lane: lane, IDs: []string{subject.KeyID},
		Find: func(escrow.Reader, string) (actors.Subject, posture.Reason) { return subject, reason },
	})
	if err != nil {
		return err
	}
	return escrow.ErrNoSuchKey
}

func (p *page) keyID() string  { return p.publisher.domain + "|" + p.Subject }
func (p *page) record() string { return resources.record(p.publisher, p.Subject) }

package issuer

import (
	"context"
	"crypto/rsa"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/dca"
	"github.com/keyturn/keyturn/release/dca/internal/blob"
)

// escapeBars keeps two items from sharing a key id, which would give them one decision.
var escapeBars = strings.NewReplacer("%", "%25", "|", "%7C")

// An unlocking is the state of one unlock request.
type unlocking struct {
	*Issuer
	runtime *actors.Runtime
	// reader is whom the Authorization header names. asker is the holder of the share, or else the reader.
	reader, asker actors.Caller
	// share is nil unless the request has a good share token.
	share *share
	page  *page
	// wrapKeys and clientKey decide the form in which keys are delivered.
	wrapKeys  bool
	clientKey *rsa.PublicKey
}

// A claim is one thing that the posture actor decides on, and the items that a
// grant of it opens.
type claim struct {
	subject actors.Subject
	items   []*item
}

// unlock answers an authenticated request. Unless that is malformed, every
// refusal is [escrow.ErrNoSuchKey].
func (u *unlocking) unlock(ctx context.Context, request *dca.UnlockRequest) (*dca.UnlockResponse, error) {
	items, err := parseItems(request)
	if err != nil {
		return nil, err
	}
	u.wrapKeys = u.deliverWrapKeys && request.ShareToken == ""
	if u.clientKey, err = parseClientKey(request.ClientPublicKey); err != nil {
		return nil, err
	}
	var reason posture.Reason
	if u.page, reason, err = u.verifyPage(ctx, request); err != nil {
		return nil, err
	} else if reason != posture.Granted {
		return nil, u.refuse(ctx, reason)
	}

	// The reader's own scopes come first, so that they use up no share.
	answer := new(dca.UnlockResponse)
	if u.share == nil || u.reader.Authenticated() {
		answer.Keys, err = u.byScope(ctx, items)
		if err != nil && (u.share == nil || !errors.Is(err, posture.ErrUnauthorized)) {
			return nil, err
		}
	}
	items = slices.DeleteFunc(items, func(it *item) bool {
		return slices.ContainsFunc(answer.Keys, func(key dca.KeyEntry) bool { return key.ContentName == it.name })
	})
	if u.share != nil && len(items) > 0 {
		more, err := u.byShare(ctx, items)
		if err != nil && !errors.Is(err, escrow.ErrNoSuchKey) {
			return nil, err
		}
		answer.Keys = append(answer.Keys, more...)
	}
	if len(answer.Keys) == 0 {
		return nil, escrow.ErrNoSuchKey
	}
	if u.clientKey != nil {
		answer.Transport = dca.ClientBound
	}
	return answer, nil
}

// authenticate insists on a good share token or an authenticated reader.
func (u *unlocking) authenticate(ctx context.Context, shareToken string) error {
	if shareToken != "" {
		s := new(share)
		signer, reason, err := u.verify(ctx, shareToken, &s.Share, &s.Domain)
		switch {
		case err != nil:
			return err
		case reason == posture.Granted && isName(s.ID):
			s.publisher, u.share = signer, s
			u.asker = actors.Caller{
				Identity: posture.Identity{UserID: shareUser + s.ID, TenantID: signer.tenant, Role: posture.Client},
				Expires:  s.ExpiresAt.Time, Address: u.reader.Address, RequestID: u.reader.RequestID,
			}
			return nil
		case reason == posture.Granted:
			reason = posture.TokenInvalid
		}
		if !u.reader.Authenticated() {
			u.reader.Rejected = reason
		}
	}
	u.asker = u.reader
	return u.runtime.Screen(ctx, actors.Act{Caller: u.reader, Role: posture.Client, Action: "release", Lane: lane})
}

// byScope asks for each item on its own, as a key whose policy is its scope.
func (u *unlocking) byScope(ctx context.Context, items []*item) ([]dca.KeyEntry, error) {
	claims := make([]claim, len(items))
	for n, it := range items {
		id := u.page.keyID() + "|" + escapeBars.Replace(it.name) + "|" + escapeBars.Replace(it.scope)
		policy := &posture.Policy{Scopes: []string{it.scope}}
		claims[n] = claim{actors.Subject{KeyID: id, Policy: policy}, items[n : n+1]}
	}
	return u.release(ctx, actors.Request{Caller: u.reader}, claims, u.page.record())
}

// byShare asks for all the shared items at once, so that one request is one use.
func (u *unlocking) byShare(ctx context.Context, items []*item) ([]dca.KeyEntry, error) {
	s := u.share
	if s.publisher != u.page.publisher || s.ResourceID != u.page.ResourceID {
		return nil, u.refuse(ctx, otherResource)
	}
	var covered []*item
	var names []string
	for _, it := range items {
		if slices.Contains(s.ContentNames, it.name) || slices.Contains(s.Scopes, it.scope) {
			covered, names = append(covered, it), append(names, it.name)
		}
	}
	if len(covered) == 0 {
		return nil, u.refuse(ctx, posture.NotGranted)
	}
	record := shares.record(s.publisher, s.ID)
	subject := actors.Subject{KeyID: u.page.keyID(), Policy: &posture.Policy{MaxReleases: s.MaxUses}, Counter: record}
	request := actors.Request{Caller: u.asker, Detail: fmt.Sprintf("%s%q", shareDetail, names)}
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
			entry, ok := u.unwrapItem(it)
			if !ok {
				return nil, false
			}
			keys[n] = append(keys[n], entry)
		}
	}
	return keys, true
}

// refuse reports a failed check to the posture actor, so that it is audited like any refusal.
func (u *unlocking) refuse(ctx context.Context, reason posture.Reason) error {
	var subject actors.Subject
	if u.page != nil {
		subject = actors.Subject{KeyID: u.page.keyID(), Owner: u.page.publisher.tenant}
	}
	_, err := u.runtime.Release(ctx, actors.Request{
		Caller: u.asker, Lane: lane, IDs: []string{subject.KeyID},
		Find: func(escrow.Reader, string) (actors.Subject, posture.Reason) { return subject, reason },
	})
	if err != nil {
		return err
	}
	return escrow.ErrNoSuchKey
}

func (p *page) keyID() string  { return p.publisher.domain + "|" + string(p.ResourceID) }
func (p *page) record() string { return resources.record(p.publisher, string(p.ResourceID)) }

// unwrapItem returns the item's keys as they go into the answer. It makes at most one attempt with each
// of the issuer's keys: on the entry that names it, or else on one that names none of them. A publisher
// who was handed a bare PEM file chose the kid itself.
func (u *unlocking) unwrapItem(it *item) (dca.KeyEntry, bool) {
	keys := u.page.publisher.keys
	namesNone := func(entry dca.KeyEntry) bool {
		return !slices.ContainsFunc(keys, func(key *privateKey) bool { return key.isNamedBy(entry) })
	}
	for _, key := range keys {
		n := slices.IndexFunc(it.entries, key.isNamedBy)
		if n < 0 {
			n = slices.IndexFunc(it.entries, namesNone)
		}
		if n < 0 {
			continue
		}
		if answer, err := u.unwrapEntry(it.entries[n], key); err == nil {
			return answer, true
		}
	}
	return dca.KeyEntry{}, false
}

func (k *privateKey) isNamedBy(entry dca.KeyEntry) bool {
	return entry.Kid == k.public.ID || entry.Kid == k.thumbprint
}

func (u *unlocking) unwrapEntry(entry dca.KeyEntry, key *privateKey) (answer dca.KeyEntry, err error) {
	answer = dca.KeyEntry{ContentName: entry.Name(), Scope: entry.Scope}
	if !u.wrapKeys || len(entry.WrapKeys) == 0 {
		answer.ContentKey, err = u.unwrapBlob(entry.ContentKey, key, entry.Scope)
		return answer, err
	}
	for _, wrapKey := range entry.WrapKeys {
		if wrapKey.Key, err = u.unwrapBlob(wrapKey.Key, key, entry.Scope); err != nil {
			return dca.KeyEntry{}, err
		}
		answer.WrapKeys = append(answer.WrapKeys, wrapKey)
	}
	return answer, nil
}

func (u *unlocking) unwrapBlob(wrapped string, with *privateKey, scope string) (string, error) {
	key, err := blob.Unwrap(wrapped, with.unwrapper, scope)
	switch {
	case err != nil:
		return "", err
	case u.clientKey != nil:
		return blob.Wrap(key, u.clientKey, "")
	}
	return blob.Encode(key[:]), nil
}

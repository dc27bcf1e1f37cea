package keyset

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/internal/delivery"
	"github.com/keyturn/keyturn/release/keyset/internal/nostr"
	"github.com/keyturn/keyturn/release/keyset/internal/relay"
)

// An author is one of [Options.Authors]. The server registers what an author has signed as an engine of that
// tenant would, so the one transaction that guards a registration settles every race with a revocation or a node.
type author struct {
	posture.Identity
	// relays are shared by a tenant's authors, so that no tenant's look-up can pause a relay for another.
	relays *relay.Pool
}

func (o Options) parseAuthors() (map[[32]byte]author, error) {
	for i, address := range o.Relays {
		if err := relay.CheckURL(address); err != nil {
			return nil, fmt.Errorf("relay %d: %w", i+1, err)
		}
	}
	if len(o.Relays) > 0 && len(o.Authors) == 0 {
		o.Logger.Warn("no Nostr author is named, so the relays are not used")
	}
	authors, pools := map[[32]byte]author{}, map[string]*relay.Pool{}
	for npub, tenant := range o.Authors {
		key, err := nostr.ParseNpub(npub)
		if err != nil {
			return nil, fmt.Errorf("an author: %w", err)
		}
		identity := posture.Identity{UserID: nostr.Normalize(npub), TenantID: tenant, Role: posture.Engine}
		if tenant == "" || tenant == posture.AnyTenant {
			return nil, fmt.Errorf("the author %s needs the name of one tenant", identity.UserID)
		}
		if other, ok := authors[key]; ok && other.TenantID != tenant {
			return nil, fmt.Errorf("the author %s has two tenants", identity.UserID)
		}
		if pools[tenant] == nil {
			pools[tenant] = relay.NewPool(o.Relays, o.Logger.With("tenant", tenant))
		}
		authors[key] = author{identity, pools[tenant]}
	}
	return authors, nil
}

// registrationAt describes a version of the event at a coordinate, under whichever uuid that has or would get.
func registrationAt(table escrow.Reader, c nostr.Coordinate, createdAt int64) (r registration, err error) {
	r = registration{address: addressName(c), coordinate: c, createdAt: createdAt}
	if r.uuid = uuidOf(table, r.address); r.uuid == "" {
		r.uuid = c.UUID()
	}
	r.naddr, err = c.Naddr()
	return r, err
}

// A prospect is what a query for an author's event would come to if its version were stored.
type prospect struct {
	reason posture.Reason
	// stored is the version that answers the query now, or [relay.None].
	stored int64
}

// foresee decides each query, all for authors' events, and releases nothing. A caller whom it
// refuses causes no look-up, and so learns nothing from a delay, a 429 or a 503.
func (l *lane) foresee(call *release.Call, queries []query, did string) ([]prospect, error) {
	prospects := make([]prospect, len(queries))
	request := actors.Request{Caller: call.Caller, Lane: laneName, DID: did}
	for i := range queries {
		request.IDs = append(request.IDs, strconv.Itoa(i))
	}
	request.Find = func(table escrow.Reader, index string) (subject actors.Subject, reason posture.Reason) {
		i, _ := strconv.Atoi(index)
		subject, prospects[i].stored, reason = l.findAuthored(table, queries[i])
		return subject, reason
	}
	reasons, err := l.runtime.Explain(call.Context(), request)
	for i, reason := range reasons {
		prospects[i].reason = reason
	}
	return prospects, err
}

// findAuthored describes an author's event as it is, or as it would be once stored.
func (l *lane) findAuthored(table escrow.Reader, q query) (_ actors.Subject, stored int64, _ posture.Reason) {
	author := l.authors[q.coordinate.Author]
	uuid := uuidOf(table, q.id)
	if uuid == "" {
		// A restore that loses an event keeps its revocation and its owner, but not its policy.
		// So a uuid that has either is never stored anew.
		uuid = q.coordinate.UUID()
		if owner, err := keys.KeyOwner(table, author.Identity, uuid); err != nil || owner != "" ||
			keys.IsRevoked(table, uuid) {
			return actors.Subject{}, relay.None, posture.UnknownKey
		}
		return actors.Subject{Owner: author.TenantID, Policy: new(posture.Policy)}, relay.None, posture.Granted
	}
	subject, reason := actors.FindKey(table, laneName, uuid, "")
	if reason == posture.Granted && subject.Owner != author.TenantID {
		reason = posture.OtherTenant
	}
	e, _ := decodeEvent(subject.Meta) // a damaged one has no versions
	if createdAt, ref := e.version(q.createdAt); ref != "" {
		return subject, createdAt, reason
	}
	return subject, relay.None, reason
}

// adopt stores a version that its author has signed, for a request by asker.
func (l *lane) adopt(ctx context.Context, asker actors.Caller, c nostr.Coordinate, createdAt int64) error {
	caller := actors.Caller{Identity: l.authors[c.Author].Identity, Address: asker.Address, RequestID: asker.RequestID}
	act := actors.Act{
		Caller: caller, Role: posture.Engine, Action: "event.register", Lane: laneName, KeyID: c.UUID(),
		Detail: fmt.Sprint("created_at ", createdAt),
	}
	err := l.runtime.Update(ctx, act, func(change *actors.Change) error {
		// A restore may have changed the event since it was foreseen.
		q := query{id: addressName(c), coordinate: c}
		if _, _, reason := l.findAuthored(change, q); reason != posture.Granted {
			return fault.NotFound(reason)
		}
		r, err := registrationAt(change, c, createdAt)
		if err == nil {
			_, err = l.store(change, caller.Identity, r)
		}
		return err
	})
	refusal, _ := errors.AsType[*fault.Error](err)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, actors.ErrUnavailable), refusal != nil && refusal.Kind == fault.KindUnavailable:
		return err
	case ctx.Err() != nil:
		return fault.Unavailable("the event could not be stored in time")
	}
	// The refusal is the author's, and is audited under that name. The asker gets the usual 404.
	l.Logger.Warn("a version of a Nostr event is not stored", "uuid", act.KeyID, "error", err)
	return nil
}

// resolveSigned stores the version that a caller shows, as if a relay had sent it, and returns the query for it.
func (l *lane) resolveSigned(call *release.Call, q query, signed []byte, did *string) (query, error) {
	recipient, err := delivery.ParseRecipient(did)
	if err != nil {
		return q, err
	}
	r, err := parseRegistration(api.EventRegistration{Event: signed})
	switch {
	case err != nil:
		return q, fault.BadRequest("signed_event: %v", err)
	case r.address != q.id || (q.createdAt != nil && *q.createdAt != r.createdAt):
		return q, fault.BadRequest("id must be the naddr of signed_event, and event_created_at its time")
	}
	if q.createdAt, q.shown = &r.createdAt, true; !l.isAuthored(q) {
		return q, nil
	}
	prospects, err := l.foresee(call, []query{q}, recipient.DID)
	if err == nil && prospects[0] == (prospect{posture.Granted, relay.None}) {
		err = l.adopt(call.Context(), call.Caller, q.coordinate, r.createdAt)
	}
	return q, err
}

// findShown finds only an event of its author's tenant. Another tenant's could be open
// to the caller, who would then seal with a key that a stranger knows.
func (l *lane) findShown(table escrow.Reader, q query) (actors.Subject, posture.Reason) {
	subject, reason := l.derive(table, q)
	if reason == posture.Granted && (!l.isAuthored(q) || subject.Owner != l.authors[q.coordinate.Author].TenantID) {
		reason = posture.OtherTenant
	}
	return subject, reason
}

func (l *lane) isAuthored(q query) bool {
	_, ok := l.authors[q.coordinate.Author]
	return ok
}

// reserveDerivedUUID claims the uuid that an author's event would get from a relay, if it is given another. The
// audit log holds no naddr, so only this claim keeps the event from being found anew once a restore has lost it.
func reserveDerivedUUID(change *actors.Change, author posture.Identity, r registration) error {
	derived := r.coordinate.UUID()
	owner, refusal := keys.KeyOwner(change, author, derived)
	if isFree := refusal == nil && owner == ""; !isFree || derived == r.uuid {
		return nil
	}
	change.Note(actors.Event{Action: "edition", KeyID: derived, Owner: author.TenantID, Detail: "for " + r.uuid})
	_, _, err := keys.ClaimEdition(change.Tx, author, derived)
	return err
}

// recordUnseen gives an author's event that no request has found yet a record with no versions, so that there is
// something to revoke. It does nothing for any other coordinate, or for a caller of another tenant.
func (l *lane) recordUnseen(change *actors.Change, caller posture.Identity, c nostr.Coordinate) error {
	author, ok := l.authors[c.Author]
	if !ok || !caller.Manages(author.TenantID) {
		return nil
	}
	r, err := registrationAt(change, c, 0)
	if err != nil {
		return err
	}
	if record, e, refusal := loadForWriting(change.Tx, author.Identity, r); refusal == nil && len(e.versions) == 0 {
		change.Note(actors.Event{KeyID: r.uuid, Owner: author.TenantID})
		change.Put(r.address, []byte(r.uuid))
		_, err = keys.Put(change.Tx, author.Identity, r.uuid, record, keys.Create)
	}
	return err
}

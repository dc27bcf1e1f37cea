package keyset

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/keyset/internal/nostr"
)

// maxAhead limits created_at. A version dated in the future would stay the newest, and
// keep a new keyset from starting, until that time.
const maxAhead = 5 * time.Minute

var errPolicyDiffers = errors.New("the policy differs")

// A registration is one version of an event, checked.
type registration struct {
	uuid, naddr string
	address     string // empty for an event without an naddr
	coordinate  nostr.Coordinate
	createdAt   int64
	policy      *keys.Policy
}

func parseRegistration(body api.EventRegistration) (r registration, err error) {
	if len(body.Event) > 0 && string(body.Event) != "null" {
		if body.UUID != "" || body.Naddr != "" || body.CreatedAt != nil {
			return r, errors.New("give either a signed event, or uuid, naddr and created_at")
		}
		coordinate, createdAt, err := nostr.Verify(body.Event)
		if err != nil {
			return r, err
		}
		if body.Naddr, err = coordinate.Naddr(); err != nil {
			return r, err
		}
		body.CreatedAt = &createdAt
	}
	if body.Naddr != "" {
		coordinate, err := nostr.ParseNaddr(body.Naddr)
		if err != nil {
			return r, err
		}
		r.naddr, r.address, r.coordinate = nostr.Normalize(body.Naddr), addressName(coordinate), coordinate
		body.UUID = cmp.Or(body.UUID, coordinate.UUID())
	}
	if body.UUID == "" || body.CreatedAt == nil {
		return r, errors.New("an event needs created_at, and a uuid or an naddr")
	}
	if r.uuid, err = nostr.ParseUUID(body.UUID); err != nil {
		return r, err
	}
	r.createdAt = *body.CreatedAt
	if err := checkSeconds("created_at", r.createdAt); err != nil {
		return r, err
	}
	if r.createdAt > time.Now().Add(maxAhead).Unix() {
		return r, fmt.Errorf("created_at is in the future, more than %.0f minutes ahead of the server's clock",
			maxAhead.Minutes())
	}
	return r, nil
}

func (l *lane) register(call *release.Call) error {
	var body api.EventRegistration
	if err := call.Bind(&body); err != nil {
		return err
	}
	r, err := parseRegistration(body)
	if err != nil {
		return fault.BadRequest("%v", err)
	}
	if r.policy, err = keys.EncodePolicy(body.Policy); err != nil {
		return err
	}
	act, query := call.Act(), query{id: r.uuid, createdAt: &r.createdAt}
	act.KeyID, act.Detail = r.uuid, fmt.Sprint("created_at ", r.createdAt)
	var added bool
	err = l.runtime.Update(call.Context(), act, func(change *actors.Change) (err error) {
		added, err = l.store(change, act.Caller.Identity, r)
		return err
	})
	if errors.Is(err, errPolicyDiffers) {
		if err := l.wouldGrant(call, query, ""); err != nil {
			return err
		}
		return fault.Conflict("this version is registered already, under another policy: " +
			"an admin can change it with keyturn policy set")
	} else if err != nil {
		return err
	}
	key, err := l.releaseOne(call, query, nil, added)
	if err != nil {
		return err
	}
	return call.Reply(key)
}

// store adds the version to its event, and reports whether it is new.
func (l *lane) store(change *actors.Change, caller posture.Identity, r registration) (added bool, err error) {
	record, e, err := loadForWriting(change.Tx, caller, r)
	if err != nil {
		return false, err
	}
	exists := len(e.versions) > 0
	if author, ok := l.authors[r.coordinate.Author]; ok && !exists {
		if !caller.Manages(author.TenantID) {
			return false, fault.Forbidden(posture.OtherTenant, "the naddr belongs to another tenant")
		}
		caller.TenantID = author.TenantID // also when the operator registers it
		if err := reserveDerivedUUID(change, author.Identity, r); err != nil {
			return false, err
		}
	}
	policyDiffers := exists && r.policy != nil && !r.policy.Equal(record.Policy)
	switch _, ref := e.version(&r.createdAt); {
	case ref != "" && policyDiffers && !record.WasPutWith(r.policy):
		return false, errPolicyDiffers
	case ref != "":
		change.Note(actors.Event{KeyID: r.uuid, Owner: record.Tenant})
		return false, nil
	case policyDiffers && !caller.Role.Includes(posture.Admin):
		// Otherwise an engine could give itself access to the earlier versions.
		return false, fault.Forbidden(posture.RoleTooLow,
			"an event's versions share one policy, which only an admin may change: leave the policy out")
	case len(e.versions) >= maxVersions*versionSize:
		return false, fault.Conflict("the event is at its limit of %d versions", maxVersions)
	}
	ref, err := l.keysetFor(change, r.createdAt)
	if err != nil {
		return false, err
	}
	if record.Meta = e.with(r.createdAt, ref); r.policy != nil {
		record.Policy = r.policy
	}
	if exists {
		err = keys.Save(change.Tx, r.uuid, &record)
	} else if record.Tenant, err = keys.Put(change.Tx, caller, r.uuid, record, keys.Create); r.address != "" {
		change.Put(r.address, []byte(r.uuid))
	}
	change.Note(actors.Event{KeyID: r.uuid, Owner: record.Tenant})
	return true, err
}

// loadForWriting returns the event, which has no versions if it is new.
func loadForWriting(tx *escrow.Tx, caller posture.Identity, r registration) (record keys.Record, e event, err error) {
	holder := uuidOf(tx, r.address)
	for _, uuid := range []string{r.uuid, cmp.Or(holder, r.uuid)} {
		if _, err := keys.KeyOwner(tx, caller, uuid); err != nil {
			return record, e, err
		}
		// Registering a revoked event again would derive the same keys as before.
		if keys.IsRevoked(tx, uuid) {
			return record, e, fault.Conflict(
				"the event %s was revoked for good: publish under a new uuid and naddr", uuid)
		}
	}
	if holder != "" && holder != r.uuid {
		return record, e, fault.Conflict("the naddr belongs to the event %s", holder)
	}
	switch record, err = keys.Load(tx, r.uuid); {
	case errors.Is(err, escrow.ErrNoSuchKey):
		return keys.Record{Lane: laneName}, event{naddr: r.naddr}, nil
	case err != nil:
		return record, e, err
	case record.Lane != laneName:
		return record, e, fault.Conflict("the id %s is in use by another lane", r.uuid)
	case r.address != "" && holder == "":
		return record, e, fault.Conflict("the event %s is registered with another naddr, or with none", r.uuid)
	}
	e, err = decodeEvent(record.Meta)
	return record, e, err
}

// keysetFor returns the keyset for a new version, and marks it as used at that time.
func (l *lane) keysetFor(change *actors.Change, createdAt int64) (ref string, err error) {
	s, err := l.openSchedule(change.Tx)
	if err == nil {
		s, err = l.rotate(change, s, createdAt)
	}
	if err != nil {
		return "", err
	}
	active := s.at(createdAt)
	if active < 0 {
		return "", fault.Conflict("no keyset is active at %d: the operator can add one with keyturn keyset add",
			createdAt)
	}
	m, err := l.loadMaterial(change, s[active].Ref)
	if err != nil {
		return "", err
	}
	if m.problem != nil {
		return "", fault.Unavailable("%v", m.problem)
	}
	markUse(change.Tx, s[active].Ref, createdAt)
	return s[active].Ref, nil
}

func (l *lane) revoke(call *release.Call) error {
	id, coordinate, err := parseID(call.Param("uuid"))
	if err != nil {
		return err
	}
	act := call.Act()
	act.KeyID = id
	var answer api.Deleted
	err = l.runtime.Update(call.Context(), act, func(change *actors.Change) error {
		answer.Deleted = 0
		if err := l.recordUnseen(change, act.Caller.Identity, coordinate); err != nil {
			return err
		}
		uuid := uuidOf(change, id)
		if record, err := keys.Load(change, uuid); err == nil && record.Lane == laneName {
			answer.Deleted = 1
			_, err = keys.Revoke(change.Tx, act.Caller.Identity, uuid)
			return err
		}
		change.Note(actors.Event{Detail: "nothing matched"})
		return nil
	})
	if err != nil {
		return err
	}
	return call.Reply(answer)
}

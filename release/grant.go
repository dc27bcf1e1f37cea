package release

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/agewrap"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

// A recipientChange is one grant or ungrant.
type recipientChange struct {
	api.GrantRequest
	action api.GrantAction
	caller actors.Caller
}

func (s *Server) changeRecipients(call *Call) error {
	r := recipientChange{action: api.GrantAction(call.Route.Action), caller: call.Caller}
	if err := call.Bind(&r.GrantRequest); err != nil {
		return err
	}
	if err := cleanGrant(&r.GrantRequest, r.action); err != nil {
		return err
	}
	proofErr := r.checkProof()
	act, err := s.describeChange(call, &r)
	if err != nil {
		return err
	}
	var answer api.Changed
	err = s.runtime.Update(call.Context(), act, func(change *actors.Change) error {
		if proofErr != nil {
			return proofErr // returned inside Update, so that it is audited
		}
		answer.Changed = 0
		var budget keys.Budget
		for _, key := range r.Keys {
			if err := budget.Spend(change, key.ID, &keys.Record{}); err != nil {
				return err
			}
			result, err := r.apply(change, key)
			if err != nil {
				return err
			}
			answer.Changed += len(result.Changed)
			r.note(change, key.ID, result)
		}
		return nil
	})
	if refusal, ok := errors.AsType[*fault.Error](err); ok && refusal.Reason == posture.NotRecipient {
		err = cmp.Or(s.confirmLeaving(call, &r), err)
	}
	if err != nil {
		return err
	}
	return call.Reply(answer)
}

// confirmLeaving writes the lines of a signer that repeats its own ungrant. It is refused, since it is no
// longer a recipient, but the lines of its first request may have been lost. An age recipient's signature
// cannot be checked once its copy is gone.
func (s *Server) confirmLeaving(call *Call, r *recipientChange) error {
	if r.action != api.Ungrant || !slices.Contains(r.Recipients, r.DID) || agewrap.Is(r.DID) {
		return nil
	}
	table, err := s.runtime.Read(call.Context(), call.Act())
	if err != nil || !slices.ContainsFunc(r.Keys, func(key api.GrantKey) bool { return r.hasLeft(table, key.ID) }) {
		return err
	}
	return s.runtime.Update(call.Context(), call.Act(), func(change *actors.Change) error {
		for _, key := range r.Keys {
			if r.hasLeft(change, key.ID) {
				r.noteAbsent(change, key.ID, nil)
			}
		}
		return nil
	})
}

// hasLeft reports whether the signer is no recipient of a wrapped key whose policy names the caller.
func (r *recipientChange) hasLeft(table escrow.Reader, id string) bool {
	record, err := keys.Load(table, id)
	if err != nil || len(record.Recipients) == 0 || record.Recipients.Find(r.DID) != nil {
		return false
	}
	reason := record.Policy.Check(r.caller.Identity, posture.Use{Owner: record.Tenant})
	return reason != posture.OtherTenant && reason != posture.NotGranted
}

func (r *recipientChange) checkProof() error {
	switch {
	case isSigned(&r.GrantRequest):
		return verifyGrant(&r.GrantRequest, r.action, time.Now())
	case !r.caller.Role.Includes(posture.Engine):
		return fault.Forbidden(posture.RoleTooLow,
			"without a recipient's identity this needs the role %s, and the token has the role %s",
			posture.Engine, r.caller.Role)
	}
	return nil
}

// describeChange prepares the audit line of a refusal, which names the first key
// that the posture actor would refuse. It decides nothing.
func (s *Server) describeChange(call *Call, r *recipientChange) (actors.Act, error) {
	act := call.Act()
	act.KeyID, act.Detail = r.Keys[0].ID, "for "+r.Recipients[0]
	if more := len(r.Recipients) - 1; more > 0 {
		act.Detail += fmt.Sprintf(" and %d more", more)
	}
	if !isSigned(&r.GrantRequest) {
		return act, nil
	}
	act.Detail += ", as " + r.DID
	request := r.request()
	for _, key := range r.Keys {
		request.IDs = append(request.IDs, key.ID)
	}
	reasons, err := s.runtime.Explain(call.Context(), request)
	refused := slices.IndexFunc(reasons, func(reason posture.Reason) bool { return reason != posture.Granted })
	if refused >= 0 {
		act.KeyID = request.IDs[refused]
	}
	return act, err
}

func (r *recipientChange) apply(change *actors.Change, key api.GrantKey) (keys.Regrant, error) {
	// An age recipient's proof rests on its copy, which only a caller who may have the key gets to test.
	isAge := agewrap.Is(r.DID)
	if isAge {
		if err := r.decide(change, key.ID); err != nil {
			return keys.Regrant{}, err
		}
		if err := checkSigningKey(change, r.caller.Identity, &r.GrantRequest, key.ID); err != nil {
			return keys.Regrant{}, err
		}
	}
	if r.action == api.Ungrant && r.caller.Role.Includes(posture.Engine) {
		switch owner, err := keys.KeyOwner(change, r.caller.Identity, key.ID); {
		case err == nil && !keys.IsLive(change, key.ID):
			return keys.Regrant{Owner: owner}, nil // a revoked entry must not hold up the others
		case err == nil:
			return keys.Ungrant(change.Tx, "", r.Recipients, key.ID)
		case !isSigned(&r.GrantRequest):
			return keys.Regrant{}, err
		}
		// For another tenant's key, an engine has only the rights of a recipient.
	}
	if !isAge {
		if err := r.decide(change, key.ID); err != nil {
			return keys.Regrant{}, err
		}
	}
	if r.action == api.Ungrant {
		return keys.Ungrant(change.Tx, r.DID, r.Recipients, key.ID)
	}
	return keys.Grant(change.Tx, r.DID, r.Recipients, key.ID, key.From, key.Wrapped)
}

// request is the signer's request for a release.
func (r *recipientChange) request() actors.Request { return requestFor(r.DID, r.caller, nil) }

// decide refuses a key that would not be released to the signer.
func (r *recipientChange) decide(change *actors.Change, id string) error {
	if reason := change.Decide(r.request(), id); reason != posture.Granted {
		return fault.NotFound(reason)
	}
	return nil
}

func (r *recipientChange) note(change *actors.Change, id string, result keys.Regrant) {
	by := "by " + cmp.Or(r.DID, "role")
	for _, did := range result.Changed {
		change.Note(actors.Event{KeyID: id, Owner: result.Owner, DID: did, Detail: by})
	}
	lines := len(result.Changed)
	if r.action == api.Ungrant && lines < len(r.Recipients) {
		lines += r.noteAbsent(change, id, result.Changed)
	}
	if lines == 0 {
		change.Note(actors.Event{KeyID: id, Owner: result.Owner, Detail: "nothing to change, " + by})
	}
}

// noteAbsent writes an ungrant's line for each DID that was no recipient to begin with, and returns how many. An
// earlier request may have removed it and lost its line, and a restore that lacks the line would bring it back.
func (r *recipientChange) noteAbsent(change *actors.Change, id string, removed []string) (lines int) {
	record, err := keys.Load(change, id)
	if err != nil {
		return 0
	}
	detail := "nothing to change, by " + cmp.Or(r.DID, "role")
	for _, did := range r.Recipients {
		if record.Recipients.Find(did) == nil && !slices.Contains(removed, did) {
			change.Note(actors.Event{KeyID: id, Owner: record.Tenant, DID: did, Detail: detail})
			lines++
		}
	}
	return lines
}

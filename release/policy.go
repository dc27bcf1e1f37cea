package release

import (
	"errors"
	"fmt"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

func (s *Server) setPolicy(call *Call) error {
	var body posture.Policy
	if err := bindPolicyChange(call, &body); err != nil {
		return err
	}
	policy, err := keys.EncodePolicy(&body)
	if err != nil {
		return err
	}
	return s.changePolicy(call, describePolicy(policy),
		func(string, *keys.Record) (*keys.Policy, error) { return policy, nil },
		scopeChange{apply: func(tx *escrow.Tx, survey *keys.Survey) (int, error) {
			return survey.SetPolicy(tx, call.Caller.Identity, policy)
		}})
}

// editPolicy stores the edit and not its outcome, so that two admins who change
// different parts do not undo each other.
func (s *Server) editPolicy(call *Call) error {
	var body posture.Edit
	if err := bindPolicyChange(call, &body); err != nil {
		return err
	}
	edit, err := keys.EncodeEdit(&body)
	if err != nil {
		return err
	}
	return s.changePolicy(call, fmt.Sprintf("%.512s", edit), edit.Apply,
		scopeChange{edit: edit, apply: func(tx *escrow.Tx, survey *keys.Survey) (int, error) {
			return survey.EditPolicy(tx, call.Caller.Identity, edit)
		}})
}

func bindPolicyChange(call *Call, body any) error {
	if (call.Query("key_id") == "") == (call.Query("prefix") == "") {
		return fault.BadRequest("give either prefix or key_id")
	}
	return call.Bind(body)
}

// changePolicy changes the policy of the one key, or of the prefix, that the call names.
func (s *Server) changePolicy(
	call *Call, detail string, ofKey func(string, *keys.Record) (*keys.Policy, error), ofPrefix scopeChange,
) (err error) {
	var answer api.Updated
	act, id := call.Act(), call.Query("key_id")
	if act.Detail = detail; id == "" {
		answer.Updated, err = s.changeScope(call, act, ofPrefix)
	} else {
		answer.Updated, err = s.changeKey(call, act, id, func(change *actors.Change) (bool, error) {
			record, err := keys.Load(change, id)
			if errors.Is(err, escrow.ErrNoSuchKey) {
				return false, nil
			}
			if err == nil {
				record.Policy, err = ofKey(id, &record)
			}
			if err != nil {
				return false, err
			}
			change.Note(actors.Event{Owner: record.Tenant, Detail: describeOutcome(record.Policy)})
			return true, keys.Save(change.Tx, id, &record)
		})
	}
	if err != nil {
		return err
	}
	return call.Reply(answer)
}

// describeOutcome is empty for a policy that would be cut, so that the line keeps the edit, which a restore can replay.
func describeOutcome(policy *keys.Policy) string {
	if text := describePolicy(policy); policy != nil && text == policy.String() {
		return text
	}
	return ""
}

// describePolicy words a policy, which may be nil, for the audit log.
func describePolicy(policy *keys.Policy) string {
	if policy == nil {
		return ""
	}
	return fmt.Sprintf("%.512s", policy)
}

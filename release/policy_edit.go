package release

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

func (s *Server) policyEditRoutes() []Route {
	return []Route{{
		Method: http.MethodPost, Path: "/rcp/keys/policy", Summary: "Change parts of the policy of a key, or of a prefix and its editions",
		Role: posture.Admin, Action: "policy", Handle: s.editPolicy,
		Query: []string{"prefix", "key_id"}, Body: api.PolicyEdit{}, Answer: api.Updated{}, Timeout: sweepTimeout,
	}}
}

// editPolicy reads and writes each policy in one transaction, so that two admins
// who change different parts do not undo each other.
func (s *Server) editPolicy(call *Call) error {
	id, prefix := call.Query("key_id"), call.Query("prefix")
	if (id == "") == (prefix == "") {
		return fault.BadRequest("give either prefix or key_id")
	}
	var edit api.PolicyEdit
	if err := call.Bind(&edit); err != nil {
		return err
	}
	if err := checkEdit(&edit); err != nil {
		return fault.BadRequest("%v", err)
	}
	apply := func(change *actors.Change, id string) (bool, error) {
		if _, err := keys.Owner(change, call.Caller.Identity, escrow.Prefix(id)); err != nil {
			return false, err
		}
		policy, err := editedPolicy(change, id, &edit)
		if errors.Is(err, escrow.ErrNoSuchKey) {
			return false, nil
		} else if err != nil {
			return false, err
		}
		owner, err := keys.SetPolicy(change.Tx, call.Caller.Identity, id, policy)
		change.Note(actors.Event{KeyID: id, Owner: owner, Detail: fmt.Sprintf("%.512s", cmp.Or(string(policy), "{}"))})
		return true, err
	}
	var answer api.Updated
	var err error
	if id != "" {
		answer.Updated, err = s.editKey(call, call.Act(), id, apply)
	} else if err = s.tryPolicyEdit(call, prefix, &edit); err == nil {
		answer.Updated, err = s.editPrefix(call, call.Act(), prefix, apply)
	}
	if err != nil {
		return err
	}
	return call.Reply(answer)
}

// tryPolicyEdit finds a key that cannot take the edit before any is changed,
// since a prefix is edited in many commits.
func (s *Server) tryPolicyEdit(call *Call, prefix string, edit *api.PolicyEdit) error {
	table, err := s.runtime.Read(call.Context(), call.Act())
	if err != nil {
		return err
	}
	for id, stored := range keys.Under(table, prefix, "") {
		// Another tenant's prefix is left for the edit itself to refuse, and audit.
		if record, err := keys.Decode(stored.Value()); err != nil || !call.Caller.Manages(record.Tenant) {
			return err
		}
		if _, err := editedPolicy(table, id, edit); err != nil {
			return err
		}
	}
	return nil
}

func editedPolicy(table escrow.Reader, id string, edit *api.PolicyEdit) (keys.Policy, error) {
	record, err := keys.Load(table, id)
	if err != nil {
		return nil, err
	}
	old, err := record.Policy.Parse()
	if err != nil {
		return nil, err
	}
	edited, err := applyEdit(edit, old, record.Tenant)
	if err != nil {
		return nil, fault.Conflict("the key %.200q: %v", id, err)
	}
	return keys.EncodePolicy(edited)
}

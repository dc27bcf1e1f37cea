package release

import (
	"cmp"
	"fmt"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

func (s *Server) setPolicy(call *Call) error {
	id, prefix := call.Query("key_id"), call.Query("prefix")
	if (id == "") == (prefix == "") {
		return fault.BadRequest("give either prefix or key_id")
	}
	var policy posture.Policy
	if err := call.Bind(&policy); err != nil {
		return err
	}
	encoded, err := keys.EncodePolicy(&policy)
	if err != nil {
		return err
	}
	act := call.Act()
	act.Detail = fmt.Sprintf("%.512s", cmp.Or(string(encoded), "{}"))
	edit := func(change *actors.Change, id string) (bool, error) {
		owner, err := keys.SetPolicy(change.Tx, act.Caller.Identity, id, encoded)
		if owner != "" {
			change.Note(actors.Event{KeyID: id, Owner: owner})
		}
		return owner != "", err
	}
	var updated int
	if id != "" {
		updated, err = s.editKey(call, act, id, edit)
	} else {
		updated, err = s.editPrefix(call, act, prefix, edit)
	}
	if err != nil {
		return err
	}
	return call.Reply(api.Updated{Updated: updated})
}

func (s *Server) explain(call *Call) error {
	var body api.ExplainRequest
	if err := call.Bind(&body); err != nil {
		return err
	}
	if err := escrow.CheckID(body.KeyID); err != nil {
		return err
	}
	recipient, err := ParseRecipient(body.DID)
	if err != nil {
		return err
	}
	table, workbook, err := s.readPrefix(call, escrow.Prefix(body.KeyID))
	if err != nil {
		return err
	}
	explanation := api.Explanation{TenantID: cmp.Or(body.TenantID, workbook.Tenant, call.Caller.TenantID)}
	request := actors.Request{IDs: []string{body.KeyID}, DID: recipient.DID}
	request.Caller.Identity = posture.Identity{
		UserID: body.UserID, TenantID: explanation.TenantID, Role: posture.Client, Scopes: body.Scopes,
	}
	if record, err := keys.Load(table, body.KeyID); err == nil {
		if !call.Caller.Manages(record.Tenant) {
			return fault.Forbidden(posture.OtherTenant, "the key belongs to another tenant")
		}
		request.Lane = record.Lane
		if explanation.Key, err = describeKey(table, body.KeyID, table.Get(keys.Name(body.KeyID))); err != nil {
			return err
		}
	}
	reasons, err := s.runtime.Explain(call.Context(), request)
	if err != nil {
		return err
	}
	explanation.Reason, explanation.Granted = reasons[0], reasons[0] == posture.Granted
	// An admin must not learn whom another tenant has blocked.
	if explanation.Reason == posture.Blocked && !call.Caller.Manages(explanation.TenantID) {
		explanation.Reason = posture.OtherTenant
	}
	return call.Reply(explanation)
}

package release

import (
	"cmp"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

var errOtherTenantsKey = fault.Forbidden(posture.OtherTenant, "the key belongs to another tenant")

func (s *Server) explain(call *Call) error {
	var body api.ExplainRequest
	if err := call.Bind(&body); err != nil {
		return err
	}
	if err := escrow.CheckID(body.KeyID); err != nil {
		return err
	}
	if body.Link && (body.TenantID != "" || len(body.Scopes) > 0) {
		return fault.BadRequest("a link has no tenant and no scopes")
	}
	recipient, err := parseCustodyRecipient(body.DID)
	if err != nil {
		return err
	}
	table, workbook, err := s.readPrefix(call, escrow.Prefix(body.KeyID))
	if err != nil {
		return err
	}
	explanation := api.Explanation{TenantID: cmp.Or(body.TenantID, workbook.Tenant, call.Caller.TenantID)}
	request := requestFor(recipient.DID, actors.Caller{}, []string{body.KeyID})
	request.Caller.Identity = posture.Identity{
		UserID: body.UserID, TenantID: explanation.TenantID, Role: posture.Client, Scopes: body.Scopes,
	}
	if record, err := keys.Load(table, body.KeyID); err == nil {
		if !call.Caller.Manages(record.Tenant) {
			return errOtherTenantsKey
		}
		request.Lane = record.Lane
		explanation.Key = describeKey(table, &keys.Key{ID: body.KeyID, Record: record})
	}
	name, _ := keys.WorkbookOf(escrow.Prefix(body.KeyID))
	explanation.HasLink = len(keys.LinkNames(table, name, body.UserID)) > 0
	callers := []actors.Caller{request.Caller}
	if body.Link {
		if explanation.TenantID, explanation.Reason = "", posture.TokenInvalid; explanation.HasLink {
			explanation.Reason = posture.TokenRevoked
		}
		// A reader has a link from each sender, and needs only one of them.
		callers = nil
		for link, err := range keys.LinksOf(table, name, body.UserID) {
			if err != nil {
				return err
			}
			callers = append(callers, linkCaller(link))
		}
	}
	for i := 0; i < len(callers) && !explanation.Granted; i++ {
		request.Caller = callers[i]
		reasons, err := s.runtime.Explain(call.Context(), request)
		if err != nil {
			return err
		}
		explanation.Reason, explanation.Granted = reasons[0], reasons[0] == posture.Granted
	}
	// An admin must not learn whom another tenant has blocked.
	if explanation.Reason == posture.Blocked && !body.Link && !call.Caller.Manages(explanation.TenantID) {
		explanation.Reason = posture.OtherTenant
	}
	return call.Reply(explanation)
}

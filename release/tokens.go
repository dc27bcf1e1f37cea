package release

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/internal/records/listing"
	"github.com/keyturn/keyturn/internal/text/timespan"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

func (s *Server) issueToken(call *Call) error {
	var body api.TokenRequest
	if err := call.Bind(&body); err != nil {
		return err
	}
	record, err := newToken(call, body)
	if err != nil {
		return err
	}
	var issued api.IssuedToken
	act := call.Act()
	err = s.runtime.Update(call.Context(), act, func(change *actors.Change) (err error) {
		if err := checkManages(act.Caller.Identity, record.TenantID); err != nil {
			return err
		}
		issued.ID, issued.Token, err = accounts.Issue(change.Tx, record)
		change.Note(tokenEvent(issued.ID, &record))
		return err
	})
	if err != nil {
		return err
	}
	return call.Reply(issued)
}

func newToken(call *Call, body api.TokenRequest) (record accounts.Token, err error) {
	if record.Identity, err = namedUser(call, body.UserID, body.TenantID); err != nil {
		return record, err
	}
	if !record.Authenticated() {
		return record, fault.BadRequest(`user_id cannot be "dev", which is never authenticated`)
	}
	if record.Role, err = posture.ParseRole(cmp.Or(body.Role, string(posture.Client))); err != nil {
		return record, fault.BadRequest("%.120v", err)
	}
	for _, scope := range body.Scopes {
		if err := checkName("a scope", scope); err != nil {
			return record, err
		}
	}
	record.Scopes, record.IssuedBy = body.Scopes, accounts.ShownName(call.Caller.Identity)
	if body.TTL != "" {
		ttl, err := timespan.Parse(body.TTL)
		if err != nil {
			return record, fault.BadRequest("ttl: %v", err)
		}
		record.ExpiresAt = time.Now().Add(ttl).UTC()
	}
	return record, nil
}

func tokenEvent(id string, record *accounts.Token) actors.Event {
	return actors.Event{Owner: record.TenantID, Detail: fmt.Sprintf("%s for %s as %s", id, record.UserID, record.Role)}
}

func (s *Server) listTokens(call *Call) error {
	page, err := listing.NewPage[api.TokenInfo](call.Query("limit"))
	if err != nil {
		return err
	}
	table, err := s.runtime.Read(call.Context(), call.Act())
	if err != nil {
		return err
	}
	for stored := range table.Scan(accounts.TokenPrefix, accounts.TokenPrefix+call.Query("after")) {
		if !stored.Live() {
			continue
		}
		record, err := accounts.DecodeToken(stored)
		if err != nil {
			return err
		}
		info := api.TokenInfo{
			ID: strings.TrimPrefix(stored.Name(), accounts.TokenPrefix), Identity: record.Identity,
			IssuedBy: record.IssuedBy, CreatedAt: stored.Modified(), ExpiresAt: record.ExpiresAt,
		}
		if call.Caller.Manages(record.TenantID) && !page.Add(info.ID, info) {
			break
		}
	}
	return call.Reply(api.TokenPage{Tokens: page.Items, Next: page.Next})
}

func (s *Server) revokeToken(call *Call) error {
	act, id := call.Act(), call.Param("id")
	if own, ok := accounts.TokenID(id); ok {
		id = own
	}
	if err := checkName("the token's id", id); err != nil {
		return err
	}
	var answer api.Deleted
	err := s.runtime.Update(call.Context(), act, func(change *actors.Change) error {
		answer.Deleted = 0
		stored := change.Get(accounts.TokenPrefix + id)
		if !stored.Live() {
			// The id is not logged: it may be a token given by mistake.
			change.Note(actors.Event{Detail: "nothing matched"})
			return nil
		}
		record, err := accounts.DecodeToken(stored)
		if err != nil {
			return err
		}
		if err := checkManages(act.Caller.Identity, record.TenantID); err != nil {
			return err
		}
		event := tokenEvent(id, record)
		event.Revoked, answer.Deleted = stored.Name(), 1
		change.Revoke(stored.Name())
		change.Put(accounts.RevokedTokenPrefix+id, stored.Value())
		change.Note(event)
		return nil
	})
	if err != nil {
		return err
	}
	return call.Reply(answer)
}

package release

import (
	"strings"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/internal/records/listing"
	"github.com/keyturn/keyturn/release/api"
)

func (s *Server) blockUser(call *Call) error {
	if err := s.editUser(call, (*actors.Change).Revoke); err != nil {
		return err
	}
	return call.Reply(nil)
}

func (s *Server) unblockUser(call *Call) error {
	var answer api.Deleted
	err := s.editUser(call, func(change *actors.Change, name string) {
		if answer.Deleted = 0; change.Get(name).Revoked() {
			answer.Deleted = 1
			change.Put(name, nil)
		}
	})
	if err != nil {
		return err
	}
	return call.Reply(answer)
}

func (s *Server) editUser(call *Call, edit func(change *actors.Change, name string)) error {
	user, err := namedUser(call, call.Param("user"), call.Query("tenant_id"))
	if err != nil {
		return err
	}
	act, name := call.Act(), accounts.UserName(user.TenantID, user.UserID)
	act.Detail = user.UserID
	return s.runtime.Update(call.Context(), act, func(change *actors.Change) error {
		if err := checkManages(act.Caller.Identity, user.TenantID); err != nil {
			return err
		}
		edit(change, name)
		change.Note(actors.Event{Owner: user.TenantID, Revoked: name})
		return nil
	})
}

func (s *Server) listBlocks(call *Call) error {
	page, err := listing.NewPage[api.Block](call.Query("limit"))
	if err != nil {
		return err
	}
	table, err := s.runtime.Read(call.Context(), call.Act())
	if err != nil {
		return err
	}
	for stored := range table.Scan(accounts.UserPrefix, accounts.UserPrefix+call.Query("after")) {
		tenant, user := accounts.SplitUserName(stored.Name())
		if !stored.Revoked() || !call.Caller.Manages(tenant) {
			continue
		}
		block := api.Block{UserID: user, TenantID: tenant, BlockedAt: stored.Modified()}
		if !page.Add(strings.TrimPrefix(stored.Name(), accounts.UserPrefix), block) {
			break
		}
	}
	return call.Reply(api.BlockPage{Blocks: page.Items, Next: page.Next})
}

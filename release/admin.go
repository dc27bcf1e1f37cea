package release

import (
	"cmp"
	"net/http"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

const maxNameLength = 1024

func (s *Server) adminRoutes() []Route {
	paging := []string{"after", "limit"}
	return []Route{{
		Method: http.MethodGet, Path: "/whoami", Summary: "Say whom the token names",
		Role: posture.Client, Action: "whoami", Handle: s.whoami, Answer: posture.Identity{},
	}, {
		Method: http.MethodPost, Path: "/admin/tokens", Summary: "Issue a token",
		Role: posture.Admin, Action: "token.create", Handle: s.issueToken,
		Body: api.TokenRequest{}, Answer: api.IssuedToken{}, Status: http.StatusCreated,
	}, {
		Method: http.MethodGet, Path: "/admin/tokens", Summary: "List issued tokens",
		Role: posture.Admin, Action: "token.list", Handle: s.listTokens, Query: paging, Answer: api.TokenPage{},
	}, {
		Method: http.MethodDelete, Path: "/admin/tokens/:id", Summary: "Revoke an issued token",
		Role: posture.Admin, Action: "token.revoke", Revokes: true, Handle: s.revokeToken, Answer: api.Deleted{},
	}, {
		Method: http.MethodPut, Path: "/admin/blocks/:user", Summary: "Block a user, whatever token it holds",
		Role: posture.Admin, Action: "block", Revokes: true, Handle: s.blockUser,
		Query: []string{"tenant_id"}, Status: http.StatusNoContent,
	}, {
		Method: http.MethodDelete, Path: "/admin/blocks/:user", Summary: "Lift a block",
		Role: posture.Admin, Action: "unblock", Handle: s.unblockUser, Query: []string{"tenant_id"}, Answer: api.Deleted{},
	}, {
		Method: http.MethodGet, Path: "/admin/blocks", Summary: "List blocked users",
		Role: posture.Admin, Action: "block.list", Handle: s.listBlocks, Query: paging, Answer: api.BlockPage{},
	}}
}

func (s *Server) whoami(call *Call) error {
	if _, err := s.runtime.Read(call.Context(), call.Act()); err != nil {
		return err
	}
	return call.Reply(call.Caller.Identity)
}

// namedUser checks a user that an admin names, who is in the admin's own tenant by default.
func namedUser(call *Call, user, tenant string) (posture.Identity, error) {
	named := posture.Identity{UserID: user, TenantID: cmp.Or(tenant, call.Caller.TenantID)}
	if err := cmp.Or(checkName("user_id", named.UserID), checkName("tenant_id", named.TenantID)); err != nil {
		return named, err
	}
	if named.TenantID == posture.AnyTenant {
		return named, fault.BadRequest(`tenant_id cannot be "*", which in a policy means every tenant`)
	}
	return named, nil
}

func checkReach(caller posture.Identity, tenant string) error {
	if !caller.Manages(tenant) {
		return fault.Forbidden(posture.OtherTenant, "an admin acts only within its own tenant")
	}
	return nil
}

func checkName(field, name string) error {
	switch {
	case name == "":
		return fault.BadRequest("%s is empty", field)
	case len(name) > maxNameLength:
		return fault.BadRequest("%s is over the limit of %d bytes", field, maxNameLength)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fault.BadRequest("%s must be UTF-8 without control characters", field)
	}
	return nil
}

package release

import (
	"cmp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
)

const maxNameLength = 1024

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

func checkManages(caller posture.Identity, tenant string) error {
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

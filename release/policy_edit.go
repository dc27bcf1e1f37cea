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
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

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

var errWouldWiden = errors.New("this would remove the last grant, and a policy with no grants admits " +
	"the key's whole tenant: grant someone else first, grant the tenant by name, or revoke the key")

// checkEdit reports what is wrong with the edit, whatever it is applied to.
func checkEdit(e *api.PolicyEdit) error {
	for _, field := range e.Clear {
		if !clearField(new(posture.Policy), field) {
			return fmt.Errorf("clear: a policy has no field %.40q", field)
		}
	}
	switch {
	case hasConditions(&e.Add) || hasConditions(&e.Remove):
		return errors.New(`"add" and "remove" take only tenants, users and scopes`)
	case len(e.Clear) == 0 && !hasConditions(&e.Set) &&
		!api.HasGrants(&e.Set) && !api.HasGrants(&e.Add) && !api.HasGrants(&e.Remove):
		return errors.New(`the edit is empty: give "set", "clear", "add" or "remove"`)
	}
	return nil
}

// applyEdit returns the edited form of old, the policy of a key that owner owns.
// It does not change old.
func applyEdit(e *api.PolicyEdit, old *posture.Policy, owner string) (*posture.Policy, error) {
	p := *old
	for _, field := range e.Clear {
		clearField(&p, field)
	}
	p.Tenants, p.Users = orList(e.Set.Tenants, p.Tenants), orList(e.Set.Users, p.Users)
	p.Scopes = orList(e.Set.Scopes, p.Scopes)
	if !e.Set.NotBefore.IsZero() {
		p.NotBefore = e.Set.NotBefore
	}
	if !e.Set.ExpiresAt.IsZero() {
		p.ExpiresAt = e.Set.ExpiresAt
	}
	p.MaxReleases, p.WrappedOnly = cmp.Or(e.Set.MaxReleases, p.MaxReleases), e.Set.WrappedOnly || p.WrappedOnly

	if (api.HasGrants(&e.Add) || api.HasGrants(&e.Remove)) && !api.HasGrants(&p) && !api.HasGrants(old) {
		// No grants means the whole tenant, which one more grant must not shut out.
		p.Tenants = []string{owner}
	}
	same := func(name string) string { return name }
	inOwnTenant := func(u posture.User) posture.User {
		return posture.User{UserID: u.UserID, TenantID: cmp.Or(u.TenantID, owner)}
	}
	p.Tenants = editList(p.Tenants, e.Add.Tenants, e.Remove.Tenants, same)
	p.Users = editList(p.Users, e.Add.Users, e.Remove.Users, inOwnTenant)
	p.Scopes = editList(p.Scopes, e.Add.Scopes, e.Remove.Scopes, same)
	if !api.HasGrants(&p) && (api.HasGrants(old) || api.HasGrants(&e.Remove)) {
		return nil, errWouldWiden
	}
	if !api.HasGrants(old) && !api.HasGrants(&e.Add) && !api.HasGrants(&e.Set) {
		p.Tenants = nil
	}
	return &p, p.Validate()
}

func hasConditions(p *posture.Policy) bool {
	return !p.NotBefore.IsZero() || !p.ExpiresAt.IsZero() || p.MaxReleases != nil || p.WrappedOnly
}

func clearField(p *posture.Policy, field string) (known bool) {
	switch field {
	case "tenants":
		p.Tenants = nil
	case "users":
		p.Users = nil
	case "scopes":
		p.Scopes = nil
	case "not_before":
		p.NotBefore = time.Time{}
	case "expires_at":
		p.ExpiresAt = time.Time{}
	case "max_releases":
		p.MaxReleases = nil
	case "wrapped_only":
		p.WrappedOnly = false
	default:
		return false
	}
	return true
}

func orList[T any](preferred, other []T) []T {
	if len(preferred) > 0 {
		return preferred
	}
	return other
}

// editList returns a new list, in which no two items have the same identity.
func editList[T comparable](list, add, remove []T, identity func(T) T) (edited []T) {
	skip := map[T]bool{}
	for _, item := range remove {
		skip[identity(item)] = true
	}
	for _, item := range slices.Concat(list, add) {
		if !skip[identity(item)] {
			edited, skip[identity(item)] = append(edited, item), true
		}
	}
	return edited
}

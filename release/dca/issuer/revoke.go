package issuer

import (
	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

// A kind is what a revocation names: a page or a share. The issuer keeps no
// list of either, so their only records are tombstones.
type kind string

const (
	resources kind = "resource"
	shares    kind = "share"
)

func (k kind) record(p *publisher, id string) string {
	return "dca-" + string(k) + "/" + p.domain + "/" + id
}

// revoke answers that it deleted 1, or 0 if the thing was revoked already.
func (i *Issuer) revoke(call *release.Call, runtime *actors.Runtime, k kind) error {
	domain, id, act := call.Query("domain"), call.Query("id"), call.Act()
	act.Detail = string(k)
	p := i.publisher(domain)
	if p != nil && isName(id) {
		act.KeyID = p.domain + "|" + id
	}
	var answer api.Deleted
	err := runtime.Update(call.Context(), act, func(change *actors.Change) error {
		switch {
		case domain == "" || !isName(id):
			return fault.BadRequest("give the publisher's domain, and the %s's id in 1 to 1,024 bytes without "+
				"control characters", k)
		case p == nil:
			return fault.BadRequest("this issuer trusts no publisher %.80q", domain)
		case !act.Caller.Manages(p.tenant):
			return fault.Forbidden(posture.OtherTenant, "the publisher %s is another tenant's", p.domain)
		}
		answer.Deleted = 0
		if name := k.record(p, id); !change.Get(name).Revoked() {
			answer.Deleted = 1
			change.Revoke(name)
			change.Note(actors.Event{Owner: p.tenant, Revoked: name})
		}
		return nil
	})
	if err != nil {
		return err
	}
	return call.Reply(answer)
}

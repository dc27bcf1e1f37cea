package issuer

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"net/http"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/fetch/jwks"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/dca"
)

// Start implements [release.Lane].
func (o Options) Start(_ context.Context, server *release.Server) (release.RouteSet, error) {
	o.Logger = cmp.Or(o.Logger, server.Logger())
	issuer, err := New(o)
	if err != nil {
		return release.RouteSet{}, err
	}
	return issuer.Lane(server.Runtime()), nil
}

// Lane returns the issuer's routes, for [release.Server.Mount]. New programs should use [release.Server.AddLane].
func (i *Issuer) Lane(runtime *actors.Runtime) release.RouteSet {
	revocation := func(k kind, id, summary string) release.Route {
		return release.Route{
			ID: id, Method: http.MethodDelete, Path: "/dca/" + string(k) + "s", Summary: summary,
			Role: posture.Admin, Action: "revoke", Lane: lane, Revokes: true, Query: []string{"domain", "id"},
			Answer: api.Deleted{}, Handle: func(call *release.Call) error { return i.revoke(call, runtime, k) },
		}
	}
	return release.RouteSet{
		Capabilities: []string{"dca"},
		Routes: []release.Route{
			{
				ID: "unlockDCA", Method: http.MethodPost, Path: "/dca/unlock",
				Summary: "Unlock a page's items, for a reader or a share token", Identify: true, Action: "release",
				Lane: lane, Cookie: i.cookie, Body: api.UnlockRequest{}, Answer: api.UnlockResponse{},
				Handle: func(call *release.Call) error { return i.serveUnlock(call, runtime) },
			},
			{
				ID: "dcaIssuerKeys", Method: http.MethodGet, Path: "/.well-known/dca-issuers.json",
				Summary: "The JWKS that publishers wrap keys to", Query: []string{"publisher"}, Answer: api.JWKS{},
				Handle: i.serveKeySet,
			},
			revocation(resources, "revokeDCAResource", "Revoke a publisher's resource"),
			revocation(shares, "revokeDCAShare", "Revoke a share token"),
		},
	}
}

// An unlockBody leaves "keys" undecoded until the caller is known and its values
// are counted, because a list of tiny values takes many times its size in memory.
type unlockBody struct {
	dca.UnlockRequest
	Keys json.RawMessage `json:"keys"`
}

const maxKeysValues = 32 * maxEntries

func (i *Issuer) serveUnlock(call *release.Call, runtime *actors.Runtime) error {
	var body unlockBody
	bindErr := call.BindLenient(&body)
	if status, _ := release.DescribeError(bindErr); bindErr != nil && status == http.StatusServiceUnavailable {
		return bindErr // the body was not read, and may hold the share token that would authenticate
	}
	u := unlocking{Issuer: i, runtime: runtime, reader: call.Caller}
	switch err := u.authenticate(call.Context(), body.ShareToken); {
	case err != nil:
		return err
	case bindErr != nil:
		return bindErr
	case bytes.Count(body.Keys, []byte(",")) > maxKeysValues:
		return fault.BadRequest(`"keys" is over the limit of %d entries`, maxEntries)
	case len(body.Keys) > 0 && json.Unmarshal(body.Keys, &body.UnlockRequest.Keys) != nil:
		return fault.BadRequest(`"keys" must be the issuer's list of entries from the manifest`)
	}
	answer, err := u.unlock(call.Context(), &body.UnlockRequest)
	if err != nil {
		return err
	}
	return call.Reply(answer)
}

// serveKeySet answers with the JWKS that a publisher should wrap to.
func (i *Issuer) serveKeySet(call *release.Call) error {
	keys := i.unreserved
	if p := i.publisher(call.Query("publisher")); p != nil {
		keys = p.keys
	}
	var public []jwks.Key
	for _, key := range keys {
		public = append(public, key.public)
	}
	document, err := jwks.Document(jwks.Encryption, public...)
	if err != nil {
		return err
	}
	// Capsule's publisher would otherwise keep the set for an hour.
	call.Echo.Response().Header().Set("Cache-Control", "public, max-age=300")
	return call.Echo.Blob(http.StatusOK, "application/json", document)
}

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

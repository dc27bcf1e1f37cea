package issuer

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"net/http"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/fault"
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
				Lane: lane, Body: api.UnlockRequest{}, Answer: api.UnlockResponse{},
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
	callers, err := i.authenticate(call.Context(), runtime, call.Caller, body.ShareToken)
	switch {
	case err != nil:
		return err
	case bindErr != nil:
		return bindErr
	case bytes.Count(body.Keys, []byte(",")) > maxKeysValues:
		return fault.BadRequest(`"keys" is over the limit of %d entries`, maxEntries)
	case len(body.Keys) > 0 && json.Unmarshal(body.Keys, &body.UnlockRequest.Keys) != nil:
		return fault.BadRequest(`"keys" must be the issuer's list of entries from the manifest`)
	}
	answer, err := i.unlock(call.Context(), runtime, callers, &body.UnlockRequest)
	if err != nil {
		return err
	}
	return call.Reply(answer)
}

func (i *Issuer) serveKeySet(call *release.Call) error {
	document, err := i.keySet(call.Query("publisher"))
	if err != nil {
		return err
	}
	// Capsule's publisher would otherwise keep the set for an hour.
	call.Echo.Response().Header().Set("Cache-Control", "public, max-age=300")
	return call.Echo.Blob(http.StatusOK, "application/json", document)
}

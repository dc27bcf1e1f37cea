package test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/keywrap"
	"github.com/keyturn/keyturn/release/api"
)

// A grant yields no key itself, but it lets a new DID have one.
func init() {
	keyRoutes = append(keyRoutes, keyRoute{
		name: "grant",
		inapplicable: map[string]string{
			"used up": "the release before a grant is counted, not the grant; " +
				"TestGrantIsRefusedOnceReleasesAreUsedUp covers it",
		},
		create: func(_ *testing.T, server *servertest.Process, policy string) guardedKey {
			identity, did := wrappedIdentity()
			_, newcomer := wrappedIdentity()
			id, key := escrow.KeyID("shop", uuid.NewString()), escrow.NewKey()
			wrap := func(did string) []byte {
				recipient := must.Get(bridge.PublicKey(must.Get(bridge.ParseDID(did))))
				return must.Get(keywrap.Wrap(key[:], recipient, id))
			}
			own := wrap(did)
			body := map[string]any{"wrapped": map[string][]byte{did: own}, "policy": json.RawMessage(policy)}
			server.Call("PUT", servertest.KeyPath(id), operator, body).Want(204)
			request := api.GrantRequest{
				Recipients: []string{newcomer},
				Keys:       []api.GrantKey{{ID: id, From: own, Wrapped: [][]byte{wrap(newcomer)}}},
			}
			request.Sign(api.Grant, identity, time.Now())
			return guardedKey{
				ask: func(token string) verdict {
					return verdictOf(server.Call("POST", "/rcp/keys/grant", token, request))
				},
				revoke: func() { server.Call("DELETE", servertest.KeyPath(id), operator, nil).Want(200) },
			}
		},
	})
}

package test

import (
	"crypto/rand"
	"net/url"
	"path/filepath"
	"testing"

	"github.com/keyturn/keyturn/internal/dcakeys"
	"github.com/keyturn/keyturn/internal/servertest"
	"github.com/keyturn/keyturn/release/dca"
)

func init() { keyRoutes = append(keyRoutes, dcaRoute("contentKey"), dcaRoute("wrapKey")) }

func dcaRoute(delivery string) keyRoute {
	const onlyScopes = "an item's whole policy is its scope; package issuer tests the limits of share tokens"
	return keyRoute{
		name:         "dca " + delivery,
		inapplicable: map[string]string{"too early": onlyScopes, "too late": onlyScopes, "used up": onlyScopes},
		options: func(t *testing.T) servertest.Options {
			dir := t.TempDir()
			servertest.Run(t, dir, nil, "dca", "keygen", "-o", ".").Want(0)
			return servertest.Options{Dir: dir, Args: []string{
				"--dca-key", "k1=issuer.pem", "--dca-trust", "news.example=dca-publishers.json", "--dca-delivery", delivery,
			}}
		},
		create: func(t *testing.T, server *servertest.Process, _ string) gated {
			signingKey, err := dcakeys.ReadSigningKey(filepath.Join(server.Dir, dcakeys.SigningKeyFile), nil)
			if err != nil {
				t.Fatal(err)
			}
			keys, err := dca.LoadIssuerKeys(t.Context(), server.URL+"/.well-known/dca-issuers.json")
			if err != nil {
				t.Fatal(err)
			}
			publisher := &dca.Publisher{
				Domain: "news.example", SigningKey: signingKey, RotationSecret: []byte(rand.Text() + rand.Text()),
				Issuers: []dca.Issuer{{Name: "keyturn", UnlockURL: "/dca/unlock", Keys: keys}},
			}
			id := "2026/café 100%&+" + rand.Text()
			m, err := publisher.Render(dca.Resource{ID: id, Items: []dca.Item{{Name: "body", Scope: "premium"}}})
			if err != nil {
				t.Fatal(err)
			}
			request := dca.UnlockRequest{ResourceJWT: m.ResourceJWT, Keys: m.Issuers["keyturn"].Keys}
			return gated{
				ask: func(token string) verdict { return verdictOf(server.Call("POST", "/dca/unlock", token, request)) },
				revoke: func() {
					server.Call("DELETE", "/dca/resources?domain=news.example&id="+url.QueryEscape(id), operator, nil).Want(200)
				},
			}
		},
	}
}

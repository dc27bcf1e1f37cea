package test

import (
	"crypto/ecdsa"
	"crypto/rand"
	"encoding/json"
	"net/url"
	"path/filepath"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/dca"
)

func init() {
	keyRoutes = append(keyRoutes, dcaRoute("contentKey"), dcaRoute("wrapKey"), dcaShareRoute())
}

func dcaRoute(delivery string) keyRoute {
	const onlyScopes = "an item's whole policy is its scope; the route \"dca share\" has the limits"
	return keyRoute{
		name:         "dca " + delivery,
		inapplicable: map[string]string{"too early": onlyScopes, "too late": onlyScopes, "used up": onlyScopes},
		options: func(t *testing.T) servertest.Options {
			dir := t.TempDir()
			servertest.Run(t, dir, nil, "dca", "keygen", "-o", ".").Want(0)
			return servertest.Options{Dir: dir, Args: []string{
				"--dca-key", "k1=issuer.pem", "--dca-trust", "news.example=dca-publishers.json",
				"--dca-delivery", delivery,
			}}
		},
		create: func(t *testing.T, server *servertest.Process, _ string) guardedKey {
			_, id, request := dcaRender(t, server, "premium")
			return guardedKey{
				ask: func(token string) verdict {
					return verdictOf(server.Call("POST", "/dca/unlock", token, request))
				},
				revoke: func() {
					path := "/dca/resources?domain=news.example&id=" + url.QueryEscape(id)
					server.Call("DELETE", path, operator, nil).Want(200)
				},
			}
		},
	}
}

// dcaShareRoute gives a policy's limits to a share token, for an item whose scope
// nobody holds. The token is a caller of its own, so the other cases do not arise.
func dcaShareRoute() keyRoute {
	route := dcaRoute("wrapKey")
	route.name, route.inapplicable = "dca share", map[string]string{}
	for _, name := range []string{
		"anonymous", "forged", "dev", "expired JWT", "expired token", "revoked token", "blocked", "blocked JWT",
		"other tenant", "not granted", "the operator is not granted",
	} {
		route.inapplicable[name] = "a share link opens for whoever has it"
	}
	route.create = func(t *testing.T, server *servertest.Process, policy string) guardedKey {
		limits := struct {
			NotBefore   time.Time `json:"not_before"`
			ExpiresAt   time.Time `json:"expires_at"`
			MaxReleases *int      `json:"max_releases"`
		}{NotBefore: time.Now(), ExpiresAt: time.Now().Add(time.Hour)}
		if err := json.Unmarshal([]byte(policy), &limits); err != nil {
			t.Fatal(err)
		}
		publisher, resource, request := dcaRender(t, server, "unsold")
		id := rand.Text()
		share, err := jwt.NewWithClaims(jwt.SigningMethodES256, jwt.MapClaims{
			"type": "dca-share", "domain": publisher.Domain, "resourceId": resource, "contentNames": []string{"body"},
			"jti": id, "iat": limits.NotBefore.Unix(), "exp": limits.ExpiresAt.Unix(), "maxUses": limits.MaxReleases,
		}).SignedString(publisher.SigningKey)
		if err != nil {
			t.Fatal(err)
		}
		request.ShareToken = share
		return guardedKey{
			ask:    func(token string) verdict { return verdictOf(server.Call("POST", "/dca/unlock", token, request)) },
			revoke: func() { server.Call("DELETE", "/dca/shares?domain=news.example&id="+id, operator, nil).Want(200) },
		}
	}
	return route
}

// dcaRender makes a new page of one item, and the request that unlocks it.
func dcaRender(
	t *testing.T, server *servertest.Process, scope string,
) (publisher *dca.Publisher, id string, request dca.UnlockRequest) {
	signingKey, err := keyfile.ReadPrivate(filepath.Join(server.Dir, "publisher.pem"), nil)
	if err != nil {
		t.Fatal(err)
	}
	keys, err := dca.LoadIssuerKeys(t.Context(), server.URL+"/.well-known/dca-issuers.json")
	if err != nil {
		t.Fatal(err)
	}
	publisher = &dca.Publisher{
		Domain: "news.example", SigningKey: signingKey.(*ecdsa.PrivateKey),
		RotationSecret: []byte(rand.Text() + rand.Text()),
		Issuers:        []dca.Issuer{{Name: "keyturn", UnlockURL: "/dca/unlock", Keys: keys}},
	}
	id = "2026/café 100%&+" + rand.Text()
	m, err := publisher.Render(dca.Resource{ID: id, Items: []dca.Item{{Name: "body", Scope: scope}}})
	if err != nil {
		t.Fatal(err)
	}
	return publisher, id, dca.UnlockRequest{ResourceJWT: m.ResourceJWT, Keys: m.Issuers["keyturn"].Keys}
}

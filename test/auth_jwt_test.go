package test

import (
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/idptest"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
)

const jwtTestSecret = "an-hs256-secret-for-the-jwt-tests-0123"

func startWithProvider(t *testing.T, args ...string) *servertest.Process {
	return servertest.Start(t, servertest.Options{
		Args: append(args, "--memory", "--jwt-audience", idptest.Audience, "--log-level", "debug"),
		Env:  []string{"KEYTURN_JWT_SECRET=" + jwtTestSecret},
	})
}

func TestJWTFromAnOIDCProvider(t *testing.T) {
	t.Parallel()
	provider := idptest.New(t)
	provider.Publish(idptest.Claims{"kty": "unheard-of"})
	keys := []*idptest.Key{
		provider.AddKey("RS256"), provider.AddKey("PS256"), provider.AddKey("ES256"), provider.AddKey("EdDSA"),
	}
	server := startWithProvider(t, "--oidc-issuer", provider.URL,
		"--tenant-claim", "organizationId", "--role-claim", "roles")
	key, path := keys[0], servertest.KeyPath("shop:YQ")

	engine := key.Token("builder", idptest.Claims{
		"organizationId": "acme", "roles": []string{"engine", "operator"}, "scp": "a b",
	})
	var who posture.Identity
	server.Call("GET", "/whoami", engine, nil).Want(200).Decode(&who)
	want := posture.Identity{UserID: "builder", TenantID: "acme", Role: posture.Engine, Scopes: []string{"a", "b"}}
	if !reflect.DeepEqual(who, want) {
		t.Errorf("got %+v, want %+v", who, want)
	}
	content := server.Put(engine, "shop:YQ", "")
	for _, key := range keys {
		answer := server.Call("POST", path, key.Token("alice", idptest.Claims{"organizationId": "acme"}), nil).Want(200)
		if !strings.Contains(answer.Body, content) {
			t.Errorf("%s: another key was released", key.Algorithm)
		}
	}
	server.Call("POST", path, key.Token("acme", nil), nil).Want(404)
	server.Call("DELETE", path, engine, nil).Want(403)

	for name, changes := range map[string]idptest.Claims{
		"no exp": {"exp": nil}, "expired": {"exp": time.Now().Add(-time.Hour).Unix()},
		"other audience": {"aud": "mail"}, "other issuer": {"iss": "someone"},
		"dev": {"sub": "dev"}, "a user's own tenant": {"organizationId": "user:bob"},
	} {
		if got := verdictOf(server.Call("POST", path, key.Token("alice", changes), nil)); got != unauthorized {
			t.Errorf("%s: got %s", name, got)
		}
	}
	trail := server.Call("GET", "/admin/audit", operator, nil).Body
	if strings.Count(trail, "token_expired") != 1 || strings.Count(trail, "token_invalid") != 5 {
		t.Errorf("the reasons in %s", trail)
	}
	handshake := server.Call("GET", "/.well-known/workbooks-runtime", "", nil).Body
	for _, want := range []string{`"oidc-jwt"`, `"multi"`, `"issuer":"` + provider.URL + `"`, provider.JWKSURL} {
		if !strings.Contains(handshake, want) {
			t.Errorf("no %s in %s", want, handshake)
		}
	}
	server.Stop()
	log := server.Log()
	if !strings.Contains(log, "invalid audience") || strings.Contains(log, "eyJ") ||
		strings.Contains(log, jwtTestSecret) {
		t.Errorf("the log lacks a cause, or holds a secret:\n%s", log)
	}
}

func TestJWTSigningKeysComeAndGo(t *testing.T) {
	t.Parallel()
	for refresh, notify := range map[string]bool{"1s": false, "1h": true} {
		provider := idptest.New(t)
		old := provider.AddKey("ES256")
		server := startWithProvider(t, "--jwks-url", provider.JWKSURL, "--jwks-refresh", refresh)
		status := func(token string) int { return server.Call("GET", "/whoami", token, nil).Status }
		cached := old.Token("alice", nil)
		server.Call("GET", "/whoami", cached, nil).Want(200)
		fresh := provider.AddKey("EdDSA").Token("alice", nil)
		servertest.Eventually(t, "the new key works", func() bool { return status(fresh) == 200 })

		provider.Withdraw(old)
		if notify {
			need.Unix(t, "signals")
			must.Succeed(t, server.OS().Signal(syscall.SIGHUP))
		}
		servertest.Eventually(t, "the withdrawn key stops", func() bool { return status(cached) == 401 })
		server.Call("GET", "/whoami", fresh, nil).Want(200)
	}
}

func TestJWTProviderDownAtStart(t *testing.T) {
	t.Parallel()
	provider := idptest.New(t)
	token := provider.AddKey("ES256").Token("alice", nil)
	provider.SetDown(true)
	server := startWithProvider(t, "--oidc-issuer", provider.URL)

	answer := server.Call("GET", "/whoami", token, nil).Want(503)
	if !strings.Contains(answer.Body, `"retryable":true`) || answer.Header.Get("Retry-After") == "" ||
		strings.Contains(answer.Body, provider.URL) {
		t.Errorf("got %v %s", answer.Header, answer.Body)
	}
	server.Call("GET", "/ready", "", nil).Want(200)
	for _, other := range []string{
		operator, server.Token("bob", "client", ""), idptest.HS256(jwtTestSecret, "carol", nil),
	} {
		server.Call("GET", "/whoami", other, nil).Want(200)
	}
	provider.SetDown(false)
	servertest.Eventually(t, "the token works", func() bool {
		return server.Call("GET", "/whoami", token, nil).Status == 200
	})
}

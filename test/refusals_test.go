package test

import (
	"net/http"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/internal/testkit/idptest"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

// A keyRoute is one way for a key to leave the server. Each lane adds its own to keyRoutes.
type keyRoute struct {
	name string
	// options, if set, gives the flags and files that the route's server needs.
	options func(t *testing.T) servertest.Options
	// create makes something new to ask for, as the operator, with a policy in JSON.
	create func(t *testing.T, server *servertest.Process, policy string) guardedKey
	// inapplicable names the cases that cannot arise on this route, with the reason.
	inapplicable map[string]string
}

// A guardedKey is something that a route releases under a policy.
type guardedKey struct {
	ask    func(token string) verdict
	revoke func()
}

type verdict string

const (
	released     verdict = "released"
	unauthorized verdict = "unauthorized"
	notFound     verdict = "not found"
)

var keyRoutes []keyRoute

// verdictOf insists that a refusal is the contract's, to the byte.
func verdictOf(response servertest.Response) verdict {
	switch {
	case response.Status/100 == 2:
		return released
	case response.Status == http.StatusUnauthorized && response.Body == servertest.Unauthorized:
		return unauthorized
	case response.Status == http.StatusNotFound && response.Body == servertest.NotFound:
		return notFound
	}
	return verdict(response.Body)
}

const (
	refusalSecret = "an-hs256-secret-for-the-refusal-table"
	premium       = `{"scopes":["premium"]}`
)

type refusalCase struct {
	name, policy string
	token        string
	// before runs after a caller in good standing has been given the key.
	before func(g guardedKey)
	// closed is set if the policy refuses that caller too.
	closed bool
	want   verdict
}

func refusalCases(server *servertest.Process) []refusalCase {
	member := func(user string) string { return server.Token(user, "client", "", "premium") }
	jwt := func(user string, life time.Duration) string {
		claims := idptest.Claims{"scope": "premium", "exp": time.Now().Add(life).Unix()}
		return idptest.HS256(refusalSecret, user, claims)
	}
	block := func(user string) func(guardedKey) {
		return func(guardedKey) { server.Call("PUT", "/admin/blocks/"+user, operator, nil).Want(204) }
	}
	var brief api.IssuedToken
	server.Call("POST", "/admin/tokens", operator, `{"user_id":"brief","scopes":["premium"],"ttl":"1ns"}`).
		Want(201).Decode(&brief)
	withdrawn := member("withdrawn")
	withdrawnID, _ := accounts.TokenID(withdrawn)
	return []refusalCase{
		{name: "a JWT in good standing", policy: premium, token: jwt("carol", time.Hour), want: released},
		{name: "anonymous", policy: premium, want: unauthorized},
		{name: "forged", policy: premium, token: member("forger") + "A", want: unauthorized},
		{name: "dev", policy: premium, token: jwt("dev", time.Hour), want: unauthorized},
		{name: "expired JWT", policy: premium, token: jwt("carol", -time.Hour), want: unauthorized},
		{name: "expired token", policy: premium, token: brief.Token, want: unauthorized},
		{name: "revoked token", policy: premium, token: withdrawn, want: unauthorized,
			before: func(guardedKey) { server.Call("DELETE", "/admin/tokens/"+withdrawnID, operator, nil).Want(200) }},
		{name: "blocked", policy: premium, token: member("mallory"), before: block("mallory"), want: unauthorized},
		{name: "blocked JWT", policy: premium, token: jwt("trudy", time.Hour),
			before: block("trudy"), want: unauthorized},
		{name: "other tenant", policy: premium, token: server.Token("alice", "admin", "acme", "premium"),
			want: notFound},
		{name: "not granted", policy: premium, token: server.Token("bob", "admin", "", "basic"), want: notFound},
		{name: "the operator is not granted", policy: premium, token: operator, want: notFound},
		{name: "too early", policy: `{"scopes":["premium"],"not_before":"2999-01-01T00:00:00Z"}`,
			token: member("early"), closed: true, want: notFound},
		{name: "too late", policy: `{"scopes":["premium"],"expires_at":"2001-01-01T00:00:00Z"}`,
			token: member("late"), closed: true, want: notFound},
		{name: "used up", policy: `{"scopes":["premium"],"max_releases":1}`, token: member("second"), want: notFound},
		{name: "revoked", policy: premium, token: member("reader"),
			before: func(g guardedKey) { g.revoke() }, want: notFound},
	}
}

// TestRefusals runs one table of callers against every route that yields a key.
func TestRefusals(t *testing.T) {
	for _, route := range keyRoutes {
		t.Run(route.name, func(t *testing.T) {
			t.Parallel()
			var options servertest.Options
			if route.options != nil {
				options = route.options(t)
			}
			options.Env = append(options.Env, "KEYTURN_JWT_SECRET="+refusalSecret)
			server := servertest.Start(t, options)
			alice := server.Token("alice", "client", "", "premium")
			for _, c := range refusalCases(server) {
				if why, ok := route.inapplicable[c.name]; ok {
					t.Logf("%s does not apply: %s", c.name, why)
					continue
				}
				g := route.create(t, server, c.policy)
				if got := g.ask(alice); (got == released) == c.closed {
					t.Errorf("%s: a caller in good standing got %q", c.name, got)
				}
				if c.before != nil {
					c.before(g)
				}
				if got := g.ask(c.token); got != c.want {
					t.Errorf("%s: got %q, want %q", c.name, got, c.want)
				}
			}
		})
	}
}

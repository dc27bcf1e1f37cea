package test

import (
	"strings"
	"testing"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/testkit/idptest"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

func TestANamesakeIsToldFromTheOperator(t *testing.T) {
	t.Parallel()
	provider := idptest.New(t)
	key := provider.AddKey("EdDSA")
	s := servertest.Start(t, servertest.Options{Args: []string{
		"--oidc-issuer", provider.URL, "--jwt-audience", idptest.Audience, "--audit-sync",
		"--tenant-claim", "org", "--role-claim", "role",
	}})
	issuers := map[string]string{
		"operator":         servertest.OperatorToken,
		"alice":            s.Token("alice", "admin", ""),
		"default/operator": s.Token("operator", "admin", ""),
		"default/keyturn":  s.Token(actors.Self().UserID, "admin", ""),
		"acme/operator":    key.Token("operator", idptest.Claims{"org": "acme", "role": "admin"}),
	}
	issuerOf := map[string]string{}
	for name, token := range issuers {
		var issued api.IssuedToken
		s.Call("POST", "/admin/tokens", token, api.TokenRequest{UserID: "bob"}).Want(201).Decode(&issued)
		issuerOf[issued.ID] = name
	}
	var page api.TokenPage
	s.Call("GET", "/admin/tokens", servertest.OperatorToken, nil).Want(200).Decode(&page)
	listed := map[string]string{}
	for _, token := range page.Tokens {
		listed[token.ID] = token.IssuedBy
	}
	show := func(args ...string) string {
		return s.Run("", append([]string{"audit", "show", "--data", s.Data}, args...)...).Want(0).Stdout
	}
	all, operators := show(), show("--user", "operator", "--role", "operator")
	for id, name := range issuerOf {
		wantValue(t, listed[id], name)
		wantValue(t, strings.Contains(operators, id), name == "operator")
		before, _, _ := strings.Cut(all, id)
		if line := before[strings.LastIndexByte(before, '\n')+1:]; !strings.Contains(line, " user="+name+" ") {
			t.Errorf("what %s did is shown as %s", name, line)
		}
	}
	s.Run("", "audit", "show", "--data", s.Data, "--role", "root").Want(2)
}

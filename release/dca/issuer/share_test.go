package issuer_test

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/dca"
	"github.com/keyturn/keyturn/release/dca/issuer"
)

func TestAShareOpensWhatItNamesAndYieldsNoWrapKeys(t *testing.T) {
	s := newSite(t, issuer.Options{DeliverWrapKeys: true})
	m := render(s.publisher, "a")
	byItem := s.share(dca.Share{ResourceID: "a", Items: []string{"body"}})
	s.wantText(s.client(""), m, byItem, "B")
	s.wantText(s.client("a-stale-token"), m, byItem, "B")
	s.wantText(s.client(""), m, s.share(dca.Share{ResourceID: "a", Scopes: []string{"premium"}}), "BS")
	s.wantText(s.client(s.alice), m, s.share(dca.Share{ResourceID: "a", Items: []string{"gold"}}), "BGS")
	s.wantText(s.client(s.alice), m, resign(byItem, s.publisher.SigningKey, jwt.MapClaims{"exp": 1}), "BS")

	// As Capsule's client sends it, with no issuerJWT.
	request := func() dca.UnlockRequest {
		r := requestFor(m)
		r.IssuerJWT, r.ShareToken, r.Keys = "", byItem, r.Keys[:1]
		return r
	}
	if body := s.Call("POST", unlockPath, "", request()).Want(200).Body; strings.Contains(body, "wrapKeys") {
		t.Errorf("a share got wrap keys: %s", body)
	}
	for name, wrapped := range map[string]string{
		"a wrap key's blob":   request().Keys[0].WrapKeys[0].Key,
		"another item's blob": requestFor(m).Keys[1].ContentKey,
		"another page's blob": requestFor(render(s.publisher, "b")).Keys[0].ContentKey,
	} {
		r := request()
		r.Keys[0].ContentKey = wrapped
		s.wantRefusal(name, "", r, servertest.NotFound, "proof_mismatch")
		r.IssuerJWT = m.Issuers["keyturn"].IssuerJWT
		s.wantRefusal(name+", with the issuerJWT", "", r, servertest.NotFound, "proof_mismatch")
	}
}

func TestARevokedPageDoesNotOpenUnderAnother(t *testing.T) {
	s := newSite(t, issuer.Options{})
	revoked := requestFor(render(s.publisher, "a")).Keys[0]
	s.Call("DELETE", "/dca/resources?domain=news.example&id=a", operator, nil).Want(200)
	r := requestFor(render(s.publisher, "b"))
	r.IssuerJWT = ""
	s.Call("POST", unlockPath, s.alice, r).Want(200)
	for name, wrapped := range map[string]string{
		"its content key": revoked.ContentKey, "its wrap key": revoked.WrapKeys[0].Key,
	} {
		r.Keys[0].ContentKey = wrapped
		s.wantRefusal(name, s.alice, r, servertest.NotFound, "proof_mismatch")
	}
}

func TestBadShareTokens(t *testing.T) {
	neighbour := newPublisher("neighbour.example")
	s := newSite(t, issuer.Options{
		Publishers: []issuer.Publisher{trust(t, neighbour.Domain, neighbour.SigningKey.Public())},
	})
	r, good := requestFor(render(s.publisher, "a")), s.share(dca.Share{ResourceID: "a", Items: []string{"body"}})
	change := func(name string, value any) string {
		return resign(good, s.publisher.SigningKey, jwt.MapClaims{name: value})
	}
	for name, c := range map[string]struct {
		token, body string
		reason      posture.Reason
	}{
		"forged":    {resign(good, neighbour.SigningKey, nil), servertest.Unauthorized, posture.TokenInvalid},
		"expired":   {change("exp", time.Now().Unix()), servertest.Unauthorized, posture.TokenExpired},
		"no expiry": {change("exp", nil), servertest.Unauthorized, posture.TokenInvalid},
		"no id":     {change("jti", nil), servertest.Unauthorized, posture.TokenInvalid},
		"from the future": {
			change("iat", time.Now().Add(time.Hour).Unix()), servertest.Unauthorized, posture.TokenInvalid,
		},
		"another type":     {change("type", "x"), servertest.Unauthorized, posture.TokenInvalid},
		"both lists":       {change("scopes", []string{"gold"}), servertest.Unauthorized, posture.TokenInvalid},
		"neither list":     {change("contentNames", nil), servertest.Unauthorized, posture.TokenInvalid},
		"a resourceJWT":    {r.ResourceJWT, servertest.Unauthorized, "untrusted_publisher"},
		"no uses":          {change("maxUses", 0), servertest.NotFound, posture.UsedUp},
		"another resource": {change("resourceId", "b"), servertest.NotFound, "other_resource"},
		"another item":     {change("contentNames", []string{"x"}), servertest.NotFound, posture.NotGranted},
		"another publisher": {resign(good, neighbour.SigningKey, jwt.MapClaims{"domain": neighbour.Domain}),
			servertest.NotFound, "other_resource"},
	} {
		r.ShareToken = c.token
		s.wantRefusal(name, "", r, c.body, c.reason)
	}
}

func TestUsesAreCountedExactly(t *testing.T) {
	const uses = 5
	s := newSite(t, issuer.Options{})
	m, token := render(s.publisher, "a"), s.share(dca.Share{
		ResourceID: "a", Scopes: []string{"premium"}, MaxUses: uses,
	})

	// Neither a reader who needs no share, nor a request that gets no key, spends a use.
	s.wantText(s.client(s.alice), m, token, "BS")
	damaged := requestFor(m)
	damaged.ResourceJWT = withoutProofs(m, s.publisher)
	damaged.ShareToken, damaged.IssuerJWT, damaged.Keys[1].ContentKey = token, "", "AAAA"
	s.wantRefusal("damaged", "", damaged, servertest.NotFound, "unwrap_failed")

	var granted atomic.Int32
	var readers sync.WaitGroup
	for range 8 * uses {
		// Each has a signature of its own, as anyone can make of an ECDSA token.
		respelled := resign(token, s.publisher.SigningKey, nil)
		readers.Go(func() {
			if s.read(s.client(""), m, respelled) == "BS" {
				granted.Add(1)
			}
		})
	}
	if readers.Wait(); granted.Load() != uses {
		t.Errorf("%d uses were granted, want %d", granted.Load(), uses)
	}
}

func TestRevoking(t *testing.T) {
	s := newSite(t, issuer.Options{})
	r := requestFor(render(s.publisher, "a"))
	token, id, _ := s.publisher.Share(dca.Share{ResourceID: "a", Items: []string{"body"}})
	revoke := func(path, want string) {
		t.Helper()
		if got := s.Call("DELETE", path, operator, nil).Body; got != want {
			t.Errorf("DELETE %s = %s, want %s", path, got, want)
		}
	}
	const resource = "/dca/resources?domain=NEWS.example.&id=a"
	s.Call("DELETE", resource, "", nil).Want(401)
	s.Call("DELETE", resource, s.Token("e", "engine", ""), nil).Want(403)
	s.Call("DELETE", resource, s.Token("root", "admin", "acme"), nil).Want(403)
	s.Call("DELETE", "/dca/resources?domain=nwes.example&id=a", operator, nil).Want(400)
	s.Call("DELETE", "/dca/resources?domain=news.example", operator, nil).Want(400)

	revoke("/dca/shares?domain=news.example&id="+id, `{"deleted":1}`)
	r.ShareToken = token
	s.wantRefusal("revoked share", "", r, servertest.NotFound, posture.Revoked)
	r.ShareToken = s.share(dca.Share{ResourceID: "a", Items: []string{"body"}})
	s.Call("POST", unlockPath, "", r).Want(200)

	revoke(resource, `{"deleted":1}`)
	if events := s.Audit.Events(); events[len(events)-1].Revoked != "dca-resource/news.example/a" {
		t.Errorf("a restore could not replay %+v", events[len(events)-1])
	}
	revoke(resource, `{"deleted":0}`)
	s.wantRefusal("share of a revoked page", "", r, servertest.NotFound, posture.Revoked)
	s.wantRefusal("rendered again", s.alice, requestFor(render(s.publisher, "a")), servertest.NotFound, posture.Revoked)
	s.wantText(s.client(s.alice), render(s.publisher, "a2"), "", "BS")
}

package issuer_test

import (
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/dca"
	"github.com/keyturn/keyturn/release/dca/issuer"
)

func TestPublisherIsHeldToItsResources(t *testing.T) {
	blog := newPublisher("blog.example")
	trusted := trust(t, blog.Domain, blog.SigningKey.Public())
	trusted.Resources = []string{"a.html", "paid/*", "*-2026-*.html", "(x)+"}
	s := newSite(t, issuer.Options{Publishers: []issuer.Publisher{trusted}})
	for _, id := range []string{"a.html", "paid/", "paid/é/b", "may-2026-1.html", "(x)+"} {
		s.wantText(s.client(s.alice), render(blog, id), "", "BS")
	}
	for _, id := range []string{"a-html", "a.html2", "A.html", "unpaid/b", "paid", "may-2026-1.htm", "xx"} {
		request := requestFor(render(blog, id))
		s.wantRefusal(id, s.alice, request, servertest.NotFound, "resource_not_allowed")
		token, _, err := blog.Share(dca.Share{ResourceID: id, Items: []string{"body"}, TTL: time.Hour})
		must.Succeed(t, err)
		request.ShareToken = token
		s.wantRefusal(id+", shared", "", request, servertest.NotFound, "resource_not_allowed")
		s.wantText(s.client(s.alice), render(s.publisher, id), "", "BS")
	}

	trusted.Resources = []string{""}
	keys := []issuer.Key{{ID: "k1", Private: issuerKey}}
	if _, err := issuer.New(issuer.Options{Keys: keys, Publishers: []issuer.Publisher{trusted}}); err == nil {
		t.Error("an empty resource id was accepted")
	}
}

func TestResourceIDMayBeANumber(t *testing.T) {
	s := newSite(t, issuer.Options{})
	key := s.publisher.SigningKey
	for text, number := range map[string]int64{"0": 0, "42": 42, "9007199254740991": 1<<53 - 1} {
		m := render(s.publisher, text)
		m.ResourceJWT = resign(m.ResourceJWT, key, jwt.MapClaims{"sub": number})
		s.wantText(s.client(s.alice), m, "", "BS")
		token := s.share(dca.Share{ResourceID: text, Items: []string{"gold"}, TTL: time.Hour})
		s.wantText(s.client(""), m, token, "G")
		s.wantText(s.client(""), m, resign(token, key, jwt.MapClaims{"resourceId": number}), "G")
		s.Call("DELETE", "/dca/resources?domain=news.example&id="+text, operator, nil).Want(200)
		s.wantRefusal(text, s.alice, requestFor(m), servertest.NotFound, "revoked")
	}
	for _, id := range []any{true, []int{1}, map[string]int{}, nil} {
		request := requestFor(render(s.publisher, "a"))
		request.ResourceJWT = resign(request.ResourceJWT, key, jwt.MapClaims{"sub": id})
		s.wantRefusal("not an id", s.alice, request, servertest.NotFound, "resource_invalid")
	}
}

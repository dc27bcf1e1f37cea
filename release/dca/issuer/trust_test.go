package issuer_test

import (
	"bytes"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/fetch/jwks"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/dca"
	"github.com/keyturn/keyturn/release/dca/issuer"
)

func TestAReservedKeyKeepsTenantsApart(t *testing.T) {
	acme, acmeKey := newPublisher("acme.example"), newKey()
	trusted := trust(t, acme.Domain, acme.SigningKey.Public())
	trusted.Tenant = "acme"
	var log bytes.Buffer
	options := issuer.Options{Publishers: []issuer.Publisher{trusted}, Logger: slog.New(slog.NewTextHandler(&log, nil))}
	if newSite(t, options); !strings.Contains(log.String(), "[acme default]") {
		t.Errorf("the warning about a shared key is: %s", &log)
	}
	log.Reset()
	options.Keys = []issuer.Key{{ID: "acme", Private: acmeKey, Publisher: "ACME.example"}}
	s := newSite(t, options)
	if log.Len() > 0 {
		t.Errorf("no key is shared, yet: %s", &log)
	}
	for query, want := range map[string]string{
		"": "k1", "?publisher=news.example": "k1", "?publisher=acme.example": "acme",
	} {
		keys := must.Get(dca.LoadIssuerKeys(t.Context(), s.URL+"/.well-known/dca-issuers.json"+query))
		if len(keys) != 1 || keys[0].ID != want {
			t.Errorf("the JWKS%s has %v, want %s", query, keys, want)
		}
	}
	acme.Issuers[0].Keys = []dca.PublicKey{{ID: "acme", Key: acmeKey.Public()}}
	m := render(acme, "a")
	ann := s.Token("ann", "client", "acme", "premium")
	s.wantText(s.client(ann), m, "", "BS")
	s.wantRefusal("a reader of another tenant", s.alice, requestFor(m), servertest.NotFound, posture.OtherTenant)
	news := render(s.publisher, "a")
	borrowed := dca.UnlockRequest{ResourceJWT: withoutProofs(news, s.publisher), Keys: requestFor(m).Keys}
	s.wantRefusal("a reserved key's blobs under another publisher's page",
		s.alice, borrowed, servertest.NotFound, "unwrap_failed")
	borrowed = dca.UnlockRequest{ResourceJWT: withoutProofs(m, acme), Keys: requestFor(news).Keys}
	s.wantRefusal("an unreserved key's blobs under the reserved publisher's page",
		ann, borrowed, servertest.NotFound, "unwrap_failed")
}

func TestPublishersKeysComeFromAJWKS(t *testing.T) {
	current, retired := newPublisher("remote.example"), newPublisher("remote.example")
	down := newPublisher("down.example")
	current.SigningKeyID, retired.SigningKeyID = "new", "old"
	document := must.Get(jwks.Document(jwks.Signing,
		jwks.Key{ID: "old", Public: retired.SigningKey.Public()},
		jwks.Key{ID: "new", Public: current.SigningKey.Public()}))
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/down" {
			w.WriteHeader(http.StatusBadGateway)
		}
		_, _ = w.Write(bytes.Replace(document, []byte(`"old"`), []byte(`"old", "status": "retired"`), 1))
	}))
	defer host.Close()
	s := newSite(t, issuer.Options{Publishers: []issuer.Publisher{
		{Domain: current.Domain, Keys: []string{host.URL}}, {Domain: down.Domain, Keys: []string{host.URL + "/down"}},
	}})
	s.wantText(s.client(s.alice), render(current, "a"), "", "BS")
	s.wantRefusal("a retired key", s.alice, requestFor(render(retired, "a")), servertest.NotFound, "resource_invalid")
	s.Call("POST", unlockPath, s.alice, requestFor(render(down, "a"))).Want(503)
	s.wantText(s.client(s.alice), render(s.publisher, "a"), "", "BS")
}

func TestNewNamesWhatIsWrong(t *testing.T) {
	news, key := trust(t, "news.example", newKey().Public()), issuer.Key{ID: "k1", Private: issuerKey}
	reserved := issuer.Key{ID: "k2", Private: issuerKey, Publisher: "news.example"}
	type keys = []issuer.Key
	type publishers = []issuer.Publisher
	for want, options := range map[string]issuer.Options{
		"needs a key":           {Publishers: publishers{news}},
		"listed twice":          {Keys: keys{key}, Publishers: publishers{news, news}},
		"two keys have this id": {Keys: keys{key, key}, Publishers: publishers{news}},
		"the same key":          {Keys: keys{key, reserved}, Publishers: publishers{news}},
		"is not trusted":        {Keys: keys{reserved}, Publishers: publishers{{Domain: "b.example", Keys: news.Keys}}},
		"may use 0": {
			Keys: keys{reserved}, Publishers: publishers{news, {Domain: "b.example", Keys: news.Keys}},
		},
		"not a domain": {
			Keys: keys{key}, Publishers: publishers{{Domain: "https://news.example", Keys: news.Keys}},
		},
		"no active P-256": {Keys: keys{key}, Publishers: publishers{trust(t, "news.example", rsaKey().Public())}},
	} {
		if _, err := issuer.New(options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("New = %v, want an error with %q", err, want)
		}
	}
}

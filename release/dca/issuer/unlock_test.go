package issuer_test

import (
	"crypto/ecdh"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/dca"
	"github.com/keyturn/keyturn/release/dca/internal/blob"
	"github.com/keyturn/keyturn/release/dca/internal/claims"
	"github.com/keyturn/keyturn/release/dca/issuer"
)

func TestReadersGetTheirScopesInEveryMode(t *testing.T) {
	for _, wrapKeys := range []bool{false, true} {
		s := newSite(t, issuer.Options{DeliverWrapKeys: wrapKeys, Keys: []issuer.Key{{ID: "rsa", Private: rsaKey()}}})
		for _, keys := range [][]dca.PublicKey{
			{{ID: "k1", Key: issuerKey.Public()}},
			{{ID: "rsa", Key: rsaKey().Public()}},
			{{ID: "the publisher's own name for it", Key: issuerKey.Public()}},
			{{ID: "retired", Key: newKey().Public()}, {Key: rsaKey().Public()}},
		} {
			s.publisher.Issuers[0].Keys = keys
			m, bound := render(s.publisher, "a"), s.client(s.alice)
			bound.BoundKey = rsaKey()
			s.wantText(s.client(s.alice), m, "", "BS")
			s.wantText(bound, m, "", "BS")

			var answer dca.UnlockResponse
			response := s.Call("POST", unlockPath, s.alice, requestFor(m)).Want(200)
			response.Decode(&answer)
			if got := answer.Keys[0]; (len(got.WrapKeys) == 2) != wrapKeys || (got.ContentKey == "") != wrapKeys ||
				response.Header.Get("Cache-Control") != "no-store" {
				t.Errorf("with wrap keys %v: %s", wrapKeys, response.Body)
			}
		}
		// An issuer given items by name has no wrap keys to deliver.
		s.publisher.Issuers[0].Items = []string{"body", "side", "gold"}
		s.wantText(s.client(s.Token("carol", "client", "", "gold")), render(s.publisher, "a"), "", "G")
	}
}

func TestEachItemIsAudited(t *testing.T) {
	s := newSite(t, issuer.Options{})
	m, before := render(s.publisher, "a"), len(s.Audit.Events())
	s.wantText(s.client(s.alice), m, "", "BS")
	var got []string
	for _, e := range s.Audit.Events()[before:] {
		got = append(got, fmt.Sprintf("%s %s %s %s", e.User, e.KeyID, e.Outcome, e.Reason))
	}
	want := []string{"alice news.example|a|body|premium done ", "alice news.example|a|side|premium done ",
		"alice news.example|a|gold|gold refused not_granted"}
	if !slices.Equal(got, want) {
		t.Errorf("audit = %q, want %q", got, want)
	}
	s.Audit.Break(errors.New("disk full"))
	s.Call("POST", unlockPath, s.alice, requestFor(m)).Want(503)
	s.Call("DELETE", "/dca/resources?domain=news.example&id=a", operator, nil).Want(200)
}

func TestEveryFailureLooksTheSame(t *testing.T) {
	stranger, neighbour := newPublisher("stranger.example"), newPublisher("neighbour.example")
	s := newSite(t, issuer.Options{
		Publishers: []issuer.Publisher{trust(t, neighbour.Domain, neighbour.SigningKey.Public())},
	})
	m, other := render(s.publisher, "a"), requestFor(render(s.publisher, "b"))
	type request = dca.UnlockRequest
	unproven := func(r *request) []dca.KeyEntry {
		r.ResourceJWT, r.IssuerJWT = withoutProofs(m, s.publisher), ""
		return r.Keys
	}
	for name, c := range map[string]struct {
		spoil  func(*request)
		reason posture.Reason
	}{
		"untrusted publisher": {func(r *request) { *r = requestFor(render(stranger, "a")) }, "untrusted_publisher"},
		"another publisher's key": {func(r *request) {
			r.ResourceJWT = resign(r.ResourceJWT, neighbour.SigningKey, nil)
		}, "resource_invalid"},
		"not a JWT": {func(r *request) { r.ResourceJWT = "x" }, "resource_invalid"},
		"no signature": {func(r *request) {
			r.ResourceJWT = must.Get(jwt.NewWithClaims(jwt.SigningMethodNone, jwt.MapClaims{
				"iss": "news.example", "sub": "a",
			}).SignedString(jwt.UnsafeAllowNoneSignatureType))
		}, "resource_invalid"},
		"expired resource": {func(r *request) {
			r.ResourceJWT = resign(r.ResourceJWT, s.publisher.SigningKey, jwt.MapClaims{"exp": 1})
		}, "resource_invalid"},
		"mismatched render id": {func(r *request) {
			r.IssuerJWT, r.Keys = other.IssuerJWT, other.Keys
		}, "render_mismatch"},
		"forged proofs": {func(r *request) {
			r.IssuerJWT = resign(r.IssuerJWT, neighbour.SigningKey, nil)
		}, "proof_mismatch"},
		"resourceJWT for proofs": {func(r *request) { r.IssuerJWT = r.ResourceJWT }, "proof_mismatch"},
		"another page's blob":    {func(r *request) { r.Keys[0] = other.Keys[0] }, "proof_mismatch"},
		"another page's wrap key": {func(r *request) {
			r.Keys[1].WrapKeys[1] = other.Keys[1].WrapKeys[1]
		}, "proof_mismatch"},
		"swapped proofs": {func(r *request) {
			r.Keys[0].ContentName, r.Keys[1].ContentName = "side", "body"
		}, "proof_mismatch"},
		"blob in another scope": {func(r *request) { r.IssuerJWT, r.Keys[2].Scope = "", "premium" }, "unwrap_failed"},
		"scope not on the page": {func(r *request) {
			r.IssuerJWT, r.Keys[0].Scope = "", "other"
		}, "scope_not_on_page"},
		"cut blob": {func(r *request) {
			unproven(r)[1].ContentKey = r.Keys[1].ContentKey[:100]
		}, "unwrap_failed"},
		"point off the curve": {func(r *request) {
			unproven(r)[0].ContentKey = "BAAAAAAA" + r.Keys[0].ContentKey[8:]
		}, "unwrap_failed"},
		"not base64": {func(r *request) { unproven(r)[0].ContentKey = "*" }, "unwrap_failed"},
	} {
		r := requestFor(m)
		c.spoil(&r)
		s.wantRefusal(name, s.alice, r, servertest.NotFound, c.reason)
		s.wantRefusal(name+", anonymous", "", r, servertest.Unauthorized, posture.Anonymous)
	}
}

func TestBarsInNamesCannotJoinTwoDecisions(t *testing.T) {
	s := newSite(t, issuer.Options{})
	wrap := func(scope string) string { return must.Get(blob.Wrap(escrow.NewKey(), issuerKey.Public(), scope)) }
	r := dca.UnlockRequest{
		ResourceJWT: resign(render(s.publisher, "a").ResourceJWT, s.publisher.SigningKey, jwt.MapClaims{
			"scopes": nil, "contentKeyProofs": nil,
		}),
		Keys: []dca.KeyEntry{
			{ContentName: "a", Scope: "b|premium", ContentKey: wrap("b|premium")},
			{ContentName: "a|b", Scope: "premium", ContentKey: wrap("premium")},
		},
	}
	var answer dca.UnlockResponse
	if s.Call("POST", unlockPath, s.alice, r).Want(200).Decode(&answer); len(answer.Keys) != 1 ||
		answer.Keys[0].Scope != "premium" {
		t.Errorf("granted %d items", len(answer.Keys))
	}
}

func TestTheGlossarysForms(t *testing.T) {
	s := newSite(t, issuer.Options{RequireProofs: true})
	key, ephemeral := escrow.NewKey(), must.Get(ecdh.P256().GenerateKey(rand.Reader))
	rawSecret := must.Get(ephemeral.ECDH(must.Get(issuerKey.PublicKey.ECDH())))
	iv, ciphertext := blob.Seal(escrow.Key(rawSecret), key[:], "premium")
	wrapped := blob.Encode(slices.Concat(ephemeral.PublicKey().Bytes(), must.Get(blob.Decode(iv)),
		must.Get(blob.Decode(ciphertext))))
	sign := func(payload jwt.MapClaims) string {
		return must.Get(jwt.NewWithClaims(jwt.SigningMethodES256, payload).SignedString(s.publisher.SigningKey))
	}
	r := dca.UnlockRequest{
		ResourceJWT: sign(jwt.MapClaims{
			"iss": "NEWS.example.", "sub": "a", "iat": 1698062400, "jti": "r1", "scopes": []string{"premium"},
		}),
		Keys: []dca.KeyEntry{{Scope: "premium", ContentKey: wrapped}},
	}
	s.wantRefusal("no proofs", s.alice, r, servertest.NotFound, "proof_missing")
	r.IssuerJWT = sign(jwt.MapClaims{"jti": "r1", "issuerName": "x", "proof": map[string]any{
		"premium": map[string]any{"contentKey": claims.Digest(wrapped)},
	}})
	want := `{"keys":[{"contentName":"default","scope":"premium","contentKey":"` + blob.Encode(key[:]) + `"}]}`
	if got := s.Call("POST", unlockPath, s.alice, r).Body; got != want {
		t.Errorf("answer = %s, want %s", got, want)
	}
	if got := claims.Digest("abc"); got != "ungWv48Bz-pBQUDeXa4iI7ADYaOWF3qctBD_YfIAFa0" { // FIPS 180-2
		t.Errorf("a proof is not the SHA-256 of the text: %s", got)
	}
}

func TestMalformedRequestsAreNamed(t *testing.T) {
	s := newSite(t, issuer.Options{})
	good := requestFor(render(s.publisher, "a"))
	with := func(field string, value any) map[string]any {
		body := map[string]any{"resourceJWT": good.ResourceJWT, "keys": good.Keys}
		body[field] = value
		return body
	}
	entry := good.Keys[0]
	var many []dca.KeyEntry
	for n := range dca.MaxItems + 1 {
		many = append(many, dca.KeyEntry{ContentName: fmt.Sprint(n), Scope: "premium", ContentKey: "x"})
	}
	s.Call("POST", unlockPath, s.alice, with("publisherContentId", []int{1})).Want(200)
	for want, body := range map[string]any{
		"not JSON":          "{x",
		"resourceJWT":       with("resourceJWT", ""),
		"is required: send": with("keys", nil),
		"list of entries":   with("keys", "x"),
		"over the limit":    with("keys", make([]int, 100_000)),
		"801 entries":       with("keys", make([]struct{}, 801)),
		"101 items":         with("keys", many),
		"earlier entry has": with("keys", []dca.KeyEntry{entry, entry}),
		"another scope": with("keys", []dca.KeyEntry{
			entry, {ContentName: "body", Scope: "gold", ContentKey: "x"},
		}),
		"at most 4": with("keys", []dca.KeyEntry{
			{Scope: "s", ContentKey: "x", WrapKeys: make([]dca.WrapKey, 5)},
		}),
		"control characters": with("keys", []dca.KeyEntry{{Scope: "a\nb", ContentKey: "x"}}),
		"must be an RSA key": with("clientPublicKey",
			blob.Encode(must.Get(x509.MarshalPKIXPublicKey(issuerKey.Public())))),
	} {
		if got := s.Call("POST", unlockPath, s.alice, body); got.Status != 400 || !strings.Contains(got.Body, want) {
			t.Errorf("%d %s, want a 400 with %q", got.Status, got.Body, want)
		}
		if got := s.Call("POST", unlockPath, "", body).Body; got != servertest.Unauthorized {
			t.Errorf("%s, anonymous: %s", want, got)
		}
	}
}

func (s *site) serve(token string, body string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(http.MethodPost, unlockPath, strings.NewReader(body))
	recorder := httptest.NewRecorder()
	request.Header.Set("Authorization", "Bearer "+token)
	s.Server.ServeHTTP(recorder, request)
	return recorder
}

func FuzzUnlock(f *testing.F) {
	s := newSite(f, issuer.Options{DeliverWrapKeys: true})
	r := requestFor(render(s.publisher, "a"))
	f.Add(string(must.Get(json.Marshal(r))))
	r.IssuerJWT, r.ShareToken = "", s.share(dca.Share{ResourceID: "a", Items: []string{"body"}})
	f.Add(string(must.Get(json.Marshal(r))))
	// Only without proofs does a changed blob get as far as being unwrapped.
	r.ResourceJWT, r.ShareToken = withoutProofs(&dca.Manifest{ResourceJWT: r.ResourceJWT}, s.publisher), ""
	f.Add(string(must.Get(json.Marshal(r))))
	f.Fuzz(func(t *testing.T, body string) {
		answer := s.serve(s.alice, body)
		if text := answer.Body.String(); (answer.Code != 200 && answer.Code != 400 && text != servertest.NotFound) ||
			strings.Contains(text, `"scope":"gold"`) {
			t.Fatalf("%d %s", answer.Code, text)
		}
	})
}

func BenchmarkUnlock(b *testing.B) {
	s := newSite(b, issuer.Options{})
	r := requestFor(render(s.publisher, "a"))
	r.Keys, r.IssuerJWT = r.Keys[:1], ""
	body := string(must.Get(json.Marshal(r)))
	for b.Loop() {
		if code := s.serve(s.alice, body).Code; code != 200 {
			b.Fatal(code)
		}
	}
}

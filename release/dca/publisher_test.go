package dca

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keyturn/keyturn/internal/fetch/jwks"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/vectors"
	"github.com/keyturn/keyturn/release/dca/internal/blob"
	"github.com/keyturn/keyturn/release/dca/internal/claims"
)

func newKey() *ecdsa.PrivateKey {
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	return key
}

var issuerKey = newKey()

func newPublisher() *Publisher {
	return &Publisher{
		Domain: "news.example", SigningKey: newKey(), RotationSecret: []byte(rand.Text() + rand.Text()),
		Issuers: []Issuer{{Name: "main", UnlockURL: "https://keys.example/dca/unlock", Keys: []PublicKey{
			{ID: "k1", Key: issuerKey.Public()},
		}}},
	}
}

func article(id string) Resource {
	return Resource{ID: id, Items: []Item{{Name: "body", Scope: "premium", Content: []byte("body of " + id)}}}
}

func render(t testing.TB, p *Publisher, r Resource) *Manifest {
	t.Helper()
	m, err := p.Render(r)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestWrapKeysMatchCapsule(t *testing.T) {
	var file struct {
		Cases []struct{ RotationSecretHex, Scope, Kid, WrapKeyHex string } `json:"derive-wrap-key"`
	}
	if err := json.Unmarshal(vectors.Read(t, "capsule.json"), &file); err != nil || len(file.Cases) == 0 {
		t.Fatal("no vectors:", err)
	}
	for _, c := range file.Cases {
		secret, _ := hex.DecodeString(c.RotationSecretHex)
		if got := blob.WrapKey(secret, c.Scope, c.Kid); hex.EncodeToString(got[:]) != c.WrapKeyHex {
			t.Errorf("the wrap key of %s in %s is wrong", c.Scope, c.Kid)
		}
	}
}

func TestWindowsAreAlignedToTheUnixEpochInUTC(t *testing.T) {
	now := time.Date(2025, 10, 23, 15, 47, 31, 0, time.FixedZone("", 2*3600))
	for length, want := range map[time.Duration]string{
		30 * time.Second:    "251023T134730 251023T134800",
		90 * time.Second:    "251023T134630 251023T134800",
		30 * time.Minute:    "251023T1330 251023T1400",
		90 * time.Minute:    "251023T1330 251023T1500",
		time.Hour:           "251023T13 251023T14",
		24 * time.Hour:      "251023T00 251024T00",
		7 * 24 * time.Hour:  "251023T00 251030T00", // a Thursday, as 1 January 1970 was
		30 * 24 * time.Hour: "251009T00 251108T00",
	} {
		if got := strings.Join(windows(now, length), " "); got != want {
			t.Errorf("windows of %v = %s, want %s", length, got, want)
		}
	}
}

func TestEachIssuerGetsOnlyWhatItIsGiven(t *testing.T) {
	p := newPublisher()
	one, two := p.Issuers[0].Keys, []PublicKey{{ID: "k1", Key: issuerKey.Public()}, {ID: "k2", Key: newKey().Public()}}
	p.Issuers = []Issuer{
		{Name: "all", UnlockURL: "/unlock", Keys: one},
		{Name: "by-scope", UnlockURL: "/unlock", Keys: two, Scopes: []string{"premium"}},
		{Name: "by-name", UnlockURL: "/unlock", Keys: one, Items: []string{"side"}},
		{Name: "idle", UnlockURL: "/unlock", Keys: one, Scopes: []string{"sport"}},
	}
	m := render(t, p, Resource{
		ID: "a", Items: []Item{{Name: "body", Scope: "premium"}, {Name: "side", Scope: "premium"}, {Name: "data"}},
	})
	got := map[string]string{}
	for name, issuer := range m.Issuers {
		got[name] = "keyId=" + issuer.KeyID
		for _, e := range issuer.Keys {
			got[name] += fmt.Sprintf(" %s/%s/%s/%d", e.ContentName, e.Scope, e.Kid, len(e.WrapKeys))
		}
	}
	want := map[string]string{
		"all":      "keyId=k1 body/premium/k1/2 side/premium/k1/2 data/data/k1/2",
		"by-scope": "keyId= body/premium/k1/2 body/premium/k2/2 side/premium/k1/2 side/premium/k2/2",
		"by-name":  "keyId=k1 side/premium/k1/0",
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("issuers = %q, want %q", got, want)
	}
	if aad := m.Content["data"].AAD; aad != "news.example|a|data|data" {
		t.Errorf("aad = %q", aad)
	}
	private, _ := issuerKey.ECDH()
	bodyKey, _ := blob.Unwrap(m.Issuers["all"].Keys[0].ContentKey, private, "premium")
	sideKey, _ := blob.Unwrap(m.Issuers["all"].Keys[1].ContentKey, private, "premium")
	if bodyKey == sideKey || m.Content["body"].IV == m.Content["side"].IV {
		t.Error("two items share a key or an IV")
	}
}

func TestNothingBreaksOutOfTheScriptElement(t *testing.T) {
	const nasty = "</script><!--<script>&\u2028"
	p := newPublisher()
	p.Issuers[0].Name, p.Issuers[0].UnlockURL = nasty, "/"+nasty
	m := render(t, p, Resource{ID: nasty, Items: []Item{{Name: nasty, ContentType: nasty, Content: []byte(nasty)}}})
	script := m.Script()
	if strings.Count(script, "<") != 2 || strings.Count(script, ">") != 2 {
		t.Fatalf("markup inside the element: %s", script)
	}
	if back, err := ParseManifest([]byte("<p>x</p>" + script)); err != nil || !reflect.DeepEqual(back, m) {
		t.Errorf("ParseManifest = %v, %v", back, err)
	}
}

func TestRenderNamesWhatIsWrong(t *testing.T) {
	p384, _ := ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	for want, spoil := range map[string]func(*Publisher, *Resource){
		"not a domain":      func(p *Publisher, _ *Resource) { p.Domain = "https://news.example" },
		"P-256 private key": func(p *Publisher, _ *Resource) { p.SigningKey = p384 },
		"has 5 bytes":       func(p *Publisher, _ *Resource) { p.RotationSecret = []byte("short") },
		"all zeros":         func(p *Publisher, _ *Resource) { p.RotationSecret = make([]byte, 32) },
		"rotation is 29s":   func(p *Publisher, _ *Resource) { p.Rotation = 29 * time.Second },
		"rotation is 721h":  func(p *Publisher, _ *Resource) { p.Rotation = 721 * time.Hour },
		"two issuers":       func(p *Publisher, _ *Resource) { p.Issuers = append(p.Issuers, p.Issuers[0]) },
		"unlock URL":        func(p *Publisher, _ *Resource) { p.Issuers[0].UnlockURL = "javascript:alert(1)" },
		"neither P-256":     func(p *Publisher, _ *Resource) { p.Issuers[0].Keys[0].Key = p384.Public() },
		"not both": func(p *Publisher, _ *Resource) {
			p.Issuers[0].Scopes, p.Issuers[0].Items = []string{"a"}, []string{"b"}
		},
		"nobody could unlock":  func(p *Publisher, _ *Resource) { p.Issuers[0].Scopes = []string{"premum"} },
		"resource id is empty": func(_ *Publisher, r *Resource) { r.ID = "" },
		"1 to 100 items":       func(_ *Publisher, r *Resource) { r.Items = nil },
		"two items":            func(_ *Publisher, r *Resource) { r.Items = append(r.Items, r.Items[0]) },
		`cannot hold "|"`:      func(_ *Publisher, r *Resource) { r.Items[0].Scope = "a|b" },
		"must be UTF-8":        func(_ *Publisher, r *Resource) { r.Items[0].Name = "caf\xe9" },
	} {
		p, r := newPublisher(), article("a")
		spoil(p, &r)
		if _, err := p.Render(r); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Render = %v, want an error with %q", err, want)
		}
	}
	for _, share := range []Share{
		{ResourceID: "a"}, {Items: []string{"x"}}, {ResourceID: "a", Items: []string{"x"}, Scopes: []string{"y"}},
		{ResourceID: "a", Items: []string{"x"}, MaxUses: -1}, {ResourceID: "a", Items: []string{"x"}, TTL: -time.Hour},
	} {
		if _, _, err := newPublisher().Share(share); err == nil {
			t.Errorf("Share(%+v) was signed", share)
		}
	}
}

func TestIssuerKeysAreTheActiveOnesOfAJWKS(t *testing.T) {
	document, _ := jwks.Document(jwks.Encryption,
		jwks.Key{ID: "new", Public: newKey().Public()},
		jwks.Key{ID: "old", Public: newKey().Public()}, jwks.Key{ID: "next", Public: newKey().Public()})
	document = bytes.Replace(document, []byte(`"kid": "old"`), []byte(`"kid": "old", "status": "retired"`), 1)
	keys, err := ParseIssuerKeys(document)
	if err != nil || len(keys) != 2 || keys[0].ID != "new" || keys[1].ID != "next" {
		t.Errorf("ParseIssuerKeys = %v, %v", keys, err)
	}
	signing, _ := jwks.Document(jwks.Signing, jwks.Key{ID: "sig", Public: newKey().Public()})
	if _, err := ParseIssuerKeys(signing); err == nil {
		t.Error("a publisher's JWKS passed for an issuer's")
	}
}

func TestRenderPageRefusesItsOwnOutput(t *testing.T) {
	p, options := newPublisher(), PageOptions{ResourceID: "a"}
	gated, _, err := p.RenderPage([]byte(`<div data-dca-content-name="body">x</div>`), options)
	if err != nil {
		t.Fatal(err)
	}
	if _, _, err := p.RenderPage(gated, options); err == nil {
		t.Error("a gated page was gated again, which loses its content")
	}
	if _, _, err := p.RenderPage([]byte("<p>x"), options); !errors.Is(err, ErrNothingMarked) {
		t.Errorf("an unmarked page gives %v", err)
	}
}

func TestAShareWritesTheIDAsItsPageDoes(t *testing.T) {
	p := newPublisher()
	for sub, want := range map[string]string{`7`: `7`, `"7"`: `"7"`, `8`: `"7"`} {
		statement := jwt.MapClaims{"iss": p.Domain, "sub": json.RawMessage(sub)}
		page := &Manifest{ResourceJWT: must.Get(claims.Sign(statement, p.SigningKey, "k"))}
		token, _, err := p.Share(Share{ResourceID: "7", Items: []string{"body"}, Page: page})
		must.Succeed(t, err)
		payload := string(must.Get(blob.Decode(strings.Split(token, ".")[1])))
		if strings.Count(payload, `"resourceId"`) != 1 || !strings.Contains(payload, `"resourceId":`+want) {
			t.Errorf("for the page %s: %s", sub, payload)
		}
		var share claims.Share
		if claims.Peek(token, &share) != nil || share.Validate() != nil || share.ResourceID != "7" {
			t.Errorf("for the page %s, an issuer reads %+v", sub, share)
		}
	}
}

func TestSecretsPrintRedacted(t *testing.T) {
	for _, holder := range []any{
		newPublisher(), &Client{Token: "x"}, UnlockRequest{ShareToken: "x"}, &UnlockResponse{},
	} {
		if got := fmt.Sprintf("%+v", holder); got != "[redacted]" {
			t.Errorf("%T prints as %s", holder, got)
		}
	}
}

func TestLinksNoServer(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", ".").Output()
	if err != nil {
		t.Fatal(err)
	}
	if i := slices.IndexFunc([]string{"labstack", "protoactor", "bbolt", "etcd", "quic"}, func(s string) bool {
		return bytes.Contains(out, []byte(s))
	}); i >= 0 {
		t.Errorf("the package links server code:\n%s", out)
	}
}

func BenchmarkRender(b *testing.B) {
	p, r := newPublisher(), article("a")
	r.Items[0].Content = make([]byte, 20<<10)
	for b.Loop() {
		render(b, p, r)
	}
}

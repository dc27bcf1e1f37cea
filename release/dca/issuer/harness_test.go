package issuer_test

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/dca"
	"github.com/keyturn/keyturn/release/dca/internal/claims"
	"github.com/keyturn/keyturn/release/dca/issuer"
)

const (
	operator   = servertest.OperatorToken
	unlockPath = "/dca/unlock"
)

func newKey() *ecdsa.PrivateKey { return must.Get(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

// fixedKey is the same in every process, so that a fuzz worker trusts the seeds.
func fixedKey(fill byte) *ecdsa.PrivateKey {
	return must.Get(ecdsa.ParseRawPrivateKey(elliptic.P256(), bytes.Repeat([]byte{fill}, 32)))
}

var (
	issuerKey = fixedKey(1)
	rsaKey    = sync.OnceValue(func() *rsa.PrivateKey { return must.Get(rsa.GenerateKey(rand.Reader, 2048)) })
)

func newPublisher(domain string) *dca.Publisher {
	return &dca.Publisher{
		Domain: domain, SigningKey: newKey(), RotationSecret: []byte(rand.Text() + rand.Text()),
		Issuers: []dca.Issuer{
			{Name: "keyturn", UnlockURL: unlockPath, Keys: []dca.PublicKey{{ID: "k1", Key: issuerKey.Public()}}},
		},
	}
}

func trust(t testing.TB, domain string, key crypto.PublicKey) issuer.Publisher {
	path := filepath.Join(t.TempDir(), "publisher.pub.pem")
	if err := os.WriteFile(path, must.Get(keyfile.MarshalPublic(key)), 0o600); err != nil {
		t.Fatal(err)
	}
	return issuer.Publisher{Domain: domain, Keys: []string{path}}
}

// A site is a publisher, a server that trusts it, and a reader with the scope "premium".
type site struct {
	*servertest.InProcess
	publisher *dca.Publisher
	alice     string
}

func newSite(t testing.TB, options issuer.Options) *site {
	s := &site{InProcess: servertest.New(t, nil, release.Config{}), publisher: newPublisher("news.example")}
	s.publisher.SigningKey = fixedKey(2)
	options.Keys = append(options.Keys, issuer.Key{ID: "k1", Private: issuerKey})
	options.Publishers = append(options.Publishers, trust(t, "News.Example.", s.publisher.SigningKey.Public()))
	must.Succeed(t, s.Server.AddLane(t.Context(), options))
	s.alice = s.Token("alice", "client", "", "premium")
	return s
}

func render(p *dca.Publisher, id string) *dca.Manifest {
	return must.Get(p.Render(dca.Resource{ID: id, Items: []dca.Item{
		{Name: "body", Scope: "premium", Content: []byte("B")},
		{Name: "side", Scope: "premium", Content: []byte("S")},
		{Name: "gold", Content: []byte("G")},
	}}))
}

// requestFor returns a copy of what keyturn's client would send.
func requestFor(m *dca.Manifest) (request dca.UnlockRequest) {
	_ = json.Unmarshal(must.Get(json.Marshal(m.Issuers["keyturn"])), &request)
	request.ResourceJWT = m.ResourceJWT
	return request
}

func (s *site) client(token string) *dca.Client {
	return &dca.Client{UnlockURL: s.URL + unlockPath, Token: token}
}

// read returns the content of all that the client can open, or its error's text.
func (s *site) read(client *dca.Client, m *dca.Manifest, shareToken string) string {
	items, err := client.UnlockShared(s.T.Context(), m, shareToken)
	if err != nil {
		return err.Error()
	}
	var text strings.Builder
	for _, item := range items {
		text.Write(item.Content)
	}
	return text.String()
}

func (s *site) wantText(client *dca.Client, m *dca.Manifest, shareToken, want string) {
	s.T.Helper()
	if got := s.read(client, m, shareToken); got != want {
		s.T.Errorf("read %q, want %q", got, want)
	}
}

// wantRefusal insists on the exact body, and on the reason in the audit trail.
func (s *site) wantRefusal(name, token string, request dca.UnlockRequest, body string, reason posture.Reason) {
	s.T.Helper()
	before := len(s.Audit.Events())
	response := s.Call("POST", unlockPath, token, request)
	events := s.Audit.Events()[before:]
	if response.Body != body || len(events) == 0 || events[0].Reason != reason || events[0].Lane != "dca" {
		s.T.Errorf("%s: %s, audited as %+v; want %s for %s", name, response.Body, events, body, reason)
	}
}

func (s *site) share(share dca.Share) string {
	token, _, err := s.publisher.Share(share)
	if err != nil {
		s.T.Fatal(err)
	}
	return token
}

// resign returns the token with some claims changed, signed by key. A nil value drops a claim.
func resign(token string, key *ecdsa.PrivateKey, changes jwt.MapClaims) string {
	payload := jwt.MapClaims{}
	parsed, _, err := jwt.NewParser().ParseUnverified(token, payload)
	for name, value := range changes {
		if payload[name] = value; value == nil {
			delete(payload, name)
		}
	}
	return must.Get(claims.Sign(payload, key, must.Get(parsed, err).Header["kid"].(string)))
}

// withoutProofs returns the page's resourceJWT as Capsule's publisher would have signed it.
func withoutProofs(m *dca.Manifest, p *dca.Publisher) string {
	return resign(m.ResourceJWT, p.SigningKey, jwt.MapClaims{"contentKeyProofs": nil})
}

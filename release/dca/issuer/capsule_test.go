package issuer_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/internal/testkit/vectors"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/dca"
	"github.com/keyturn/keyturn/release/dca/internal/blob"
	"github.com/keyturn/keyturn/release/dca/internal/claims"
	"github.com/keyturn/keyturn/release/dca/issuer"
)

type capsuleVectors struct {
	Keys struct {
		Domain, EcdhIssuerKid, RsaIssuerKid                             string
		RotationSecretBase64                                            []byte
		PublisherSigningPrivateKeyPkcs8Base64                           []byte
		PublisherSigningPublicKeySpkiBase64                             []byte
		EcdhIssuerPrivateKeyPkcs8Base64, RsaIssuerPrivateKeyPkcs8Base64 []byte
	}
	ECDH   capsulePage `json:"js-rendered-manifest-ecdh"`
	RSA    capsulePage `json:"js-rendered-manifest-rsa"`
	Rich   capsulePage `json:"js-rendered-manifest-rich"`
	Shares struct {
		Tokens map[string]string
	} `json:"js-rendered-share-tokens"`
}

type capsulePage struct {
	Plaintext, SidebarPlaintext string
	Manifest                    json.RawMessage
	ExpectedResourceData        map[string]any
	Secondary                   struct {
		KeyID                 string
		PrivateKeyPkcs8Base64 []byte
	}
}

func (p capsulePage) manifest() *dca.Manifest { return must.Get(dca.ParseManifest(p.Manifest)) }

func privateKey(der []byte) crypto.Signer {
	return must.Get(x509.ParsePKCS8PrivateKey(der)).(crypto.Signer)
}

func newCapsuleSite(t *testing.T, wrapKeys bool) (*site, capsuleVectors) {
	var v capsuleVectors
	if err := json.Unmarshal(vectors.Read(t, "capsule.json"), &v); err != nil {
		t.Fatal(err)
	}
	return newSite(t, issuer.Options{
		DeliverWrapKeys: wrapKeys,
		Publishers: []issuer.Publisher{
			trust(t, v.Keys.Domain, must.Get(x509.ParsePKIXPublicKey(v.Keys.PublisherSigningPublicKeySpkiBase64))),
		},
		Keys: []issuer.Key{
			{ID: v.Keys.EcdhIssuerKid, Private: privateKey(v.Keys.EcdhIssuerPrivateKeyPkcs8Base64)},
			{ID: v.Keys.RsaIssuerKid, Private: privateKey(v.Keys.RsaIssuerPrivateKeyPkcs8Base64)},
			{ID: v.Rich.Secondary.KeyID, Private: privateKey(v.Rich.Secondary.PrivateKeyPkcs8Base64)},
		},
	}), v
}

func TestCapsulesManifests(t *testing.T) {
	for _, wrapKeys := range []bool{false, true} {
		s, v := newCapsuleSite(t, wrapKeys)
		for _, c := range []struct {
			page         capsulePage
			issuer, want string
		}{
			{v.ECDH, "interop", v.ECDH.Plaintext},
			{v.RSA, "interop", v.RSA.Plaintext},
			{v.Rich, "primary", v.Rich.Plaintext + v.Rich.SidebarPlaintext},
			{v.Rich, "secondary", v.Rich.Plaintext},
		} {
			plain, bound := s.client(s.alice), s.client(s.alice)
			plain.Issuer, bound.Issuer, bound.BoundKey = c.issuer, c.issuer, rsaKey()
			s.wantText(plain, c.page.manifest(), "", c.want)
			s.wantText(bound, c.page.manifest(), "", c.want)
		}
	}
}

func TestCapsulesWrapKeysAndData(t *testing.T) {
	s, v := newCapsuleSite(t, true)
	m := v.Rich.manifest()
	var answer dca.UnlockResponse
	s.Call("POST", unlockPath, s.alice, dca.UnlockRequest{
		ResourceJWT: m.ResourceJWT, Keys: m.Issuers["primary"].Keys,
	}).Want(200).Decode(&answer)
	got := answer.Keys[1].WrapKeys[1]
	if want := blob.WrapKey(v.Keys.RotationSecretBase64, "premium", got.Kid); got.Key != blob.Encode(want[:]) {
		t.Error("Capsule's wrap key is not the one derived from its secret")
	}
	var statement claims.Resource
	if err := claims.Peek(m.ResourceJWT, &statement); err != nil ||
		string(must.Get(json.Marshal(statement.Data))) != string(must.Get(json.Marshal(v.Rich.ExpectedResourceData))) {
		t.Errorf("data = %v, %v", statement.Data, err)
	}
}

func TestCapsulesShareTokens(t *testing.T) {
	s, v := newCapsuleSite(t, true)
	m := v.ECDH.manifest()
	signingKey := privateKey(v.Keys.PublisherSigningPrivateKeyPkcs8Base64).(*ecdsa.PrivateKey)
	for name, want := range map[string]int{"contentNames": 5, "scopes": 7} {
		// The published tokens have run out, which is noticed only once their signatures hold.
		r := dca.UnlockRequest{
			ResourceJWT: m.ResourceJWT, Keys: m.Issuers["interop"].Keys, ShareToken: v.Shares.Tokens[name],
		}
		s.wantRefusal(name, "", r, servertest.Unauthorized, posture.TokenExpired)

		renewed := resign(r.ShareToken, signingKey, jwt.MapClaims{"exp": time.Now().Add(time.Hour).Unix()})
		var read strings.Builder
		for range 7 {
			read.WriteString(s.read(s.client(""), m, renewed))
		}
		if got := strings.Count(read.String(), v.ECDH.Plaintext); got != want {
			t.Errorf("%s: %d of 7 uses were granted, want %d", name, got, want)
		}
	}
}

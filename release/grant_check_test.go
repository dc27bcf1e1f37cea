package release

import (
	"crypto/ed25519"
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

const (
	signerDID = "did:key:z6MkiTBz1ymuepAQ4HEHYSF1H8quG5GLVVQR3djdX3mDooWp"
	otherDID  = "did:key:z6MkiaMbhXHNA4eJVCCj8dbzKzTgYDKf6crKgHVHid1F1WCT"
)

var (
	signer = ed25519.NewKeyFromSeed(make([]byte, 32))
	now    = time.Unix(1800000000, 0)
)

func copyOf(fill string) []byte { return []byte("wbkw1" + strings.Repeat(fill, 92)) }

func signed() *api.GrantRequest {
	r := &api.GrantRequest{Recipients: []string{otherDID},
		Keys: []api.GrantKey{{ID: "shop:YQ", From: copyOf("a"), Wrapped: [][]byte{copyOf("b")}}}}
	r.Sign(api.Grant, signer, now)
	return r
}

func reason(err error) posture.Reason {
	if refusal, ok := errors.AsType[*fault.Error](err); ok {
		return refusal.Reason
	}
	return ""
}

func TestSignedTextIsAsDocumented(t *testing.T) {
	r := &api.GrantRequest{DID: signerDID, Time: 1800000000, Recipients: []string{"A", "B"}, Keys: []api.GrantKey{
		{ID: "a b", From: []byte{1}, Wrapped: [][]byte{{2}, {3}}},
		{ID: "c", From: []byte{4}, Wrapped: [][]byte{{5}, {6}}},
	}}
	for action, want := range map[api.GrantAction]string{
		api.Grant:   "keyturn-grant-v1\n" + signerDID + "\n1800000000\nA B\na b\nAQ== Ag== Aw==\nc\nBA== BQ== Bg==\n",
		api.Ungrant: "keyturn-ungrant-v1\n" + signerDID + "\n1800000000\nA B\na b\nc\n",
	} {
		if got := string(r.Message(action)); got != want {
			t.Errorf("%s signs %q, want %q", action, got, want)
		}
	}
}

func TestSignatureCoversEveryField(t *testing.T) {
	for name, change := range map[string]func(*api.GrantRequest){
		"did":       func(r *api.GrantRequest) { r.DID = otherDID },
		"time":      func(r *api.GrantRequest) { r.Time++ },
		"recipient": func(r *api.GrantRequest) { r.Recipients[0] = signerDID },
		"key id":    func(r *api.GrantRequest) { r.Keys[0].ID = "shop:Yg" },
		"from":      func(r *api.GrantRequest) { r.Keys[0].From = copyOf("c") },
		"wrapped":   func(r *api.GrantRequest) { r.Keys[0].Wrapped[0] = copyOf("c") },
		"more keys": func(r *api.GrantRequest) { r.Keys = append(r.Keys, r.Keys[0]) },
		"signature": func(r *api.GrantRequest) { r.Signature = r.Signature[:63] },
		"action":    func(r *api.GrantRequest) { r.Sign(api.Ungrant, signer, now) },
	} {
		r := signed()
		change(r)
		if err := verifyGrant(r, api.Grant, now); reason(err) != badSignature {
			t.Errorf("with another %s: %v", name, err)
		}
	}
}

func TestLeeway(t *testing.T) {
	for at, want := range map[int64]posture.Reason{
		now.Unix() - 300: "", now.Unix() + 300: "",
		now.Unix() - 301: staleSignature, now.Unix() + 301: staleSignature,
		math.MaxInt64: staleSignature, math.MinInt64: staleSignature,
	} {
		r := signed()
		r.Time = at
		r.Signature = ed25519.Sign(signer, r.Message(api.Grant))
		if err := verifyGrant(r, api.Grant, now); reason(err) != want {
			t.Errorf("signed at %d: %v", at, err)
		}
	}
}

func TestFragmentsAreNotSigned(t *testing.T) {
	r := signed()
	r.DID += "#a"
	r.Recipients[0] += "#b\nc"
	if err := errors.Join(cleanGrant(r, api.Grant), verifyGrant(r, api.Grant, now)); err != nil ||
		r.Recipients[0] != otherDID || r.DID != signerDID {
		t.Errorf("got %q, %q, %v", r.DID, r.Recipients, err)
	}
}

func TestCleanNamesTheFault(t *testing.T) {
	for says, change := range map[string]func(*api.GrantRequest){
		"at least one":      func(r *api.GrantRequest) { r.Keys = nil },
		"needs all of":      func(r *api.GrantRequest) { r.DID, r.Signature = "", nil },
		"did:web":           func(r *api.GrantRequest) { r.Recipients[0] = "did:web:example.com" },
		"small order":       func(r *api.GrantRequest) { r.DID = bridge.DID(make([]byte, 32)) },
		"control character": func(r *api.GrantRequest) { r.Keys[0].ID = "a\nb" },
		"0 copies for 1":    func(r *api.GrantRequest) { r.Keys[0].Wrapped = nil },
		"of 97 bytes":       func(r *api.GrantRequest) { r.Keys[0].Wrapped[0] = copyOf("bb") },
		"wbkw1":             func(r *api.GrantRequest) { r.Keys[0].From = make([]byte, 97) },
	} {
		r := signed()
		change(r)
		if err := cleanGrant(r, api.Grant); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want %q", err, says)
		}
	}
}

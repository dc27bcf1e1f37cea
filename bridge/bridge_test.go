package bridge_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"filippo.io/edwards25519"
	"github.com/mr-tron/base58"
	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/vectors"
)

// The public key of RFC 8032, section 7.1, test 2.
const exampleDID = "did:key:z6MkiaMbhXHNA4eJVCCj8dbzKzTgYDKf6crKgHVHid1F1WCT"

func checkIdentity(t *testing.T, seed []byte, did string, wantPublic, wantPrivate []byte) {
	t.Helper()
	key := ed25519.NewKeyFromSeed(seed)
	if got := bridge.DID(key.Public().(ed25519.PublicKey)); got != did {
		t.Errorf("DID = %s, want %s", got, did)
	}
	if got := must.Get(bridge.PublicKey(must.Get(bridge.ParseDID(did)))).Bytes(); !bytes.Equal(got, wantPublic) {
		t.Errorf("%s: public key %x, want %x", did, got, wantPublic)
	}
	if got := must.Get(bridge.PrivateKey(key)).Bytes(); !bytes.Equal(got, wantPrivate) {
		t.Errorf("%s: private key %x, want %x", did, got, wantPrivate)
	}
}

func TestLibsodiumVectors(t *testing.T) {
	var file struct {
		Valid    []map[string]string
		Rejected []map[string]string `json:"rejected_by_libsodium"`
	}
	err := json.Unmarshal(must.Get(os.ReadFile("testdata/bridge.json")), &file)
	if err != nil || len(file.Valid) != 16 || len(file.Rejected) != 9 {
		t.Fatalf("read %d and %d vectors: %v", len(file.Valid), len(file.Rejected), err)
	}
	for _, v := range file.Valid {
		field := func(name string) []byte { return must.Get(hex.DecodeString(v[name])) }
		checkIdentity(t, field("seed"), v["did"], field("x25519_public"), field("x25519_private"))
	}
	for _, v := range file.Rejected {
		_, err := bridge.PublicKey(must.Get(hex.DecodeString(v["ed25519_public"])))
		if !errors.Is(err, bridge.ErrInvalidKey) {
			t.Errorf("%s: PublicKey gave %v", v["why"], err)
		}
		_, err = bridge.ParseDID(v["did"])
		if !errors.Is(err, bridge.ErrInvalidDID) || !errors.Is(err, bridge.ErrInvalidKey) {
			t.Errorf("%s: ParseDID gave %v", v["why"], err)
		}
	}
}

func TestW3CVectors(t *testing.T) {
	var file map[string]struct {
		Seed                string
		KeyAgreementKeyPair struct {
			PublicKeyBase58, PrivateKeyBase58 string
			PrivateKeyJwk                     struct{ X, D string }
		}
	}
	if err := json.Unmarshal(vectors.Read(t, "w3c-did-key.json"), &file); err != nil || len(file) != 5 {
		t.Fatalf("read %d vectors: %v", len(file), err)
	}
	for did, v := range file {
		pair := v.KeyAgreementKeyPair
		decode, public, private := base58.Decode, pair.PublicKeyBase58, pair.PrivateKeyBase58
		if public == "" {
			decode, public, private = base64.RawURLEncoding.DecodeString, pair.PrivateKeyJwk.X, pair.PrivateKeyJwk.D
		}
		checkIdentity(t, must.Get(hex.DecodeString(v.Seed)), did, must.Get(decode(public)), must.Get(decode(private)))
	}
}

func TestParseDIDNamesTheFault(t *testing.T) {
	withCodec := func(codec string, size int) string {
		return "did:key:z" + base58.Encode(append([]byte(codec), bytes.Repeat([]byte{7}, size)...))
	}
	for _, c := range []struct {
		did  string
		want error
		says string
	}{
		{"did:web:example.com", bridge.ErrUnsupportedDID, "did:web"},
		{"did:plc:abc#key", bridge.ErrUnsupportedDID, "did:plc"},
		{withCodec("\xe7\x01", 33), bridge.ErrUnsupportedDID, "secp256k1"},
		{withCodec("\x80\x24", 33), bridge.ErrUnsupportedDID, "P-256"},
		{withCodec("\xec\x01", 32), bridge.ErrUnsupportedDID, "X25519"},
		{withCodec("\x85\x24", 526), bridge.ErrUnsupportedDID, "RSA"},
		{withCodec("\x80\x26", 32), bridge.ErrUnsupportedDID, "a private key"},
		{withCodec("\xed\x01", 31), bridge.ErrInvalidDID, "32 bytes, not 31"},
		{withCodec("\xed\x81\x00", 32), bridge.ErrInvalidDID, "not Ed25519"},
		{"", bridge.ErrInvalidDID, "expected did:key"},
		{"hunter2", bridge.ErrInvalidDID, "expected did:key"},
		{"did:key:uO0B", bridge.ErrInvalidDID, "base58"},
		{"did:key:z", bridge.ErrInvalidDID, "base58"},
		{exampleDID + "0", bridge.ErrInvalidDID, "base58"},
		{exampleDID + "é", bridge.ErrInvalidDID, "base58"},
		{exampleDID[:55], bridge.ErrInvalidDID, "cut short"},
		{strings.Replace(exampleDID, ":z", ":z1", 1), bridge.ErrInvalidDID, "mistyped"},
		{exampleDID + strings.Repeat("z", 1<<20), bridge.ErrInvalidDID, "too long"},
	} {
		_, err := bridge.ParseDID(c.did)
		if !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%.60s: got %v, want %v naming %q", c.did, err, c.want, c.says)
		} else if len(c.did) > len("did:key:z") && strings.Contains(err.Error(), c.did) {
			t.Errorf("the error repeats its input: %v", err)
		}
	}
}

func TestKeysOfTheWrongLength(t *testing.T) {
	for _, size := range []int{0, 31, 33, 63, 65} {
		_, publicErr := bridge.PublicKey(make([]byte, size))
		_, privateErr := bridge.PrivateKey(make([]byte, size))
		if !errors.Is(publicErr, bridge.ErrInvalidKey) || !errors.Is(privateErr, bridge.ErrInvalidKey) {
			t.Errorf("%d bytes: %v, %v", size, publicErr, privateErr)
		}
	}
}

func TestMapsAgreeAndEveryCosetIsRefused(t *testing.T) {
	orderEight := must.Get(new(edwards25519.Point).SetBytes(must.Get(hex.DecodeString(
		"c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a"))))
	rapid.Check(t, func(t *rapid.T) {
		key := ed25519.NewKeyFromSeed(rapid.SliceOfN(rapid.Byte(), 32, 32).Draw(t, "seed"))
		public := must.Get(bridge.ParseDID(bridge.DID(key.Public().(ed25519.PublicKey))))
		if !must.Get(bridge.PrivateKey(key)).PublicKey().Equal(must.Get(bridge.PublicKey(public))) {
			t.Fatal("the private map and the public map disagree")
		}
		point := must.Get(new(edwards25519.Point).SetBytes(public))
		for coset := 1; coset < 8; coset++ {
			if _, err := bridge.PublicKey(point.Add(point, orderEight).Bytes()); !errors.Is(err, bridge.ErrInvalidKey) {
				t.Fatalf("coset %d: %v", coset, err)
			}
		}
	})
}

func FuzzParseDID(f *testing.F) {
	for _, seed := range []string{exampleDID, exampleDID + "#x", "did:web:a", "did:key:z1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, did string) {
		key, err := bridge.ParseDID(did)
		if err != nil {
			if errors.Is(err, bridge.ErrInvalidDID) == errors.Is(err, bridge.ErrUnsupportedDID) {
				t.Fatalf("undocumented error: %v", err)
			}
			return
		}
		if bare, _, _ := strings.Cut(did, "#"); bridge.DID(key) != bare {
			t.Fatalf("%q is a second spelling of %s", did, bridge.DID(key))
		}
		if _, err := bridge.PublicKey(key); err != nil {
			t.Fatal(err)
		}
	})
}

func BenchmarkParseDID(b *testing.B) {
	for b.Loop() {
		must.Get(bridge.ParseDID(exampleDID))
	}
}

func ExampleParseDID() {
	signing, err := bridge.ParseDID("did:key:z6MkiaMbhXHNA4eJVCCj8dbzKzTgYDKf6crKgHVHid1F1WCT#key-1")
	if err != nil {
		panic(err)
	}
	recipient, err := bridge.PublicKey(signing)
	if err != nil {
		panic(err)
	}
	fmt.Println(bridge.DID(signing))
	fmt.Printf("%x\n", recipient.Bytes())
	// Output:
	// did:key:z6MkiaMbhXHNA4eJVCCj8dbzKzTgYDKf6crKgHVHid1F1WCT
	// 25c704c594b88afc00a76b69d1ed2b984d7e22550f3ed0802d04fbcd07d38d47
}

package keywrap_test

import (
	"bytes"
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/keywrap"
)

type vector struct {
	id           string
	key, wrapped []byte
}

// erlangVectors returns keys that another implementation wrapped, and their recipient.
func erlangVectors(t testing.TB) (*ecdh.PrivateKey, []vector) {
	var file struct {
		Recipient struct{ Seed string }
		Entries   []map[string]string
	}
	if err := json.Unmarshal(must.Get(os.ReadFile("testdata/shop.json")), &file); err != nil || len(file.Entries) != 3 {
		t.Fatalf("read %d entries: %v", len(file.Entries), err)
	}
	var all []vector
	for _, e := range file.Entries {
		key, wrapped := must.Get(hex.DecodeString(e["key"])), must.Get(hex.DecodeString(e["wbkw1"]))
		all = append(all, vector{e["key_id"], key, wrapped})
	}
	return must.Get(bridge.PrivateKey(ed25519.NewKeyFromSeed(must.Get(hex.DecodeString(file.Recipient.Seed))))), all
}

func TestUnwrapsWhatErlangWrapped(t *testing.T) {
	identity, all := erlangVectors(t)
	for _, v := range all {
		before := bytes.Clone(v.wrapped)
		if got, err := keywrap.Unwrap(v.wrapped, identity, v.id); err != nil || !bytes.Equal(got, v.key) {
			t.Errorf("%s: got %x, %v", v.id, got, err)
		}
		if !bytes.Equal(before, v.wrapped) {
			t.Error("Unwrap changed its input")
		}
	}
}

func TestEveryFaultHasItsError(t *testing.T) {
	identity, all := erlangVectors(t)
	v := all[0]
	expect := func(fault string, wrapped []byte, identity *ecdh.PrivateKey, info string, want error) {
		t.Helper()
		// Equal texts too: a wrapped error would tell the causes apart.
		key, err := keywrap.Unwrap(wrapped, identity, info)
		if key != nil || !errors.Is(err, want) || err.Error() != want.Error() {
			t.Errorf("%s: got %v, want %v", fault, err, want)
		}
	}
	for i := range v.wrapped {
		whenFlipped, whenCut := keywrap.ErrUnwrapFailed, keywrap.ErrUnwrapFailed
		if i < 5 {
			whenFlipped, whenCut = keywrap.ErrNotWrapped, keywrap.ErrNotWrapped
		} else if i < 65 {
			whenCut = keywrap.ErrMalformed
		}
		expect(fmt.Sprint("cut to ", i), v.wrapped[:i], identity, v.id, whenCut)
		for bit := range 8 {
			flipped := bytes.Clone(v.wrapped)
			flipped[i] ^= 1 << bit
			expect(fmt.Sprint("flipped byte ", i), flipped, identity, v.id, whenFlipped)
		}
	}
	expect("another entry", v.wrapped, identity, all[1].id, keywrap.ErrUnwrapFailed)
	expect("another recipient", v.wrapped, must.Get(ecdh.X25519().GenerateKey(rand.Reader)), v.id,
		keywrap.ErrUnwrapFailed)
	expect("another curve", v.wrapped, must.Get(ecdh.P256().GenerateKey(rand.Reader)), v.id, keywrap.ErrUnwrapFailed)
	expect("no identity", v.wrapped, nil, v.id, keywrap.ErrUnwrapFailed)
	expect("small-order ephemeral", slices.Concat(v.wrapped[:5], make([]byte, 32), v.wrapped[37:]), identity, v.id,
		keywrap.ErrUnwrapFailed)
}

func TestWrapRefusesUnusableRecipients(t *testing.T) {
	for name, recipient := range map[string]*ecdh.PublicKey{
		"nil":         nil,
		"P-256":       must.Get(ecdh.P256().GenerateKey(rand.Reader)).PublicKey(),
		"small order": must.Get(ecdh.X25519().NewPublicKey(make([]byte, 32))),
	} {
		if _, err := keywrap.Wrap(make([]byte, 32), recipient, "id"); err == nil {
			t.Errorf("wrapped to a recipient that is %s", name)
		}
	}
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		identity := must.Get(ecdh.X25519().NewPrivateKey(rapid.SliceOfN(rapid.Byte(), 32, 32).Draw(t, "identity")))
		key, info := rapid.SliceOf(rapid.Byte()).Draw(t, "key"), rapid.String().Draw(t, "info")
		wrapped, again := must.Get(keywrap.Wrap(key, identity.PublicKey(), info)),
			must.Get(keywrap.Wrap(key, identity.PublicKey(), info))
		if len(wrapped) != 65+len(key) || bytes.Equal(wrapped[5:37], again[5:37]) ||
			bytes.Equal(wrapped[37:49], again[37:49]) {
			t.Fatalf("wrong length, or a repeated ephemeral key or iv:\n%x\n%x", wrapped, again)
		}
		if got, err := keywrap.Unwrap(wrapped, identity, info); err != nil || !bytes.Equal(got, key) {
			t.Fatalf("got %x, %v", got, err)
		}
	})
}

func FuzzUnwrap(f *testing.F) {
	identity, all := erlangVectors(f)
	for _, v := range all {
		f.Add(v.wrapped, v.id)
	}
	f.Fuzz(func(t *testing.T, wrapped []byte, info string) {
		want := keywrap.Check(wrapped)
		if want == nil &&
			!slices.ContainsFunc(all, func(v vector) bool { return v.id == info && bytes.Equal(v.wrapped, wrapped) }) {
			want = keywrap.ErrUnwrapFailed
		}
		if _, err := keywrap.Unwrap(wrapped, identity, info); !errors.Is(err, want) {
			t.Fatalf("got %v, want %v", err, want)
		}
	})
}

func BenchmarkWrap(b *testing.B) {
	identity, all := erlangVectors(b)
	for b.Loop() {
		must.Get(keywrap.Wrap(all[0].key, identity.PublicKey(), all[0].id))
	}
}

func Example() {
	public, private, _ := ed25519.GenerateKey(nil)

	// The sender needs only the public key, as found in a DID.
	recipient, _ := bridge.PublicKey(public)
	wrapped, _ := keywrap.Wrap([]byte("thirty-two bytes of content key."), recipient, "shop:YQ")

	identity, _ := bridge.PrivateKey(private)
	key, _ := keywrap.Unwrap(wrapped, identity, "shop:YQ")
	fmt.Printf("%s\n", key)
	_, err := keywrap.Unwrap(wrapped, identity, "shop:Yg")
	fmt.Println(err)
	// Output:
	// thirty-two bytes of content key.
	// unwrap_failed
}

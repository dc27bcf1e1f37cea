package seal_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"testing"

	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/seal"
)

func Example() {
	key, id := escrow.NewKey(), escrow.KeyID("shop", "prices.csv")
	envelope := seal.Seal(key, id, []byte("tea,2.50"))

	plaintext, _ := seal.Open(key, id, envelope)
	fmt.Printf("%s\n", plaintext)

	_, err := seal.Open(key, escrow.KeyID("shop", "other.csv"), envelope)
	fmt.Println(err)
	// Output:
	// tea,2.50
	// auth_failed
}

func TestOpensEnvelopesMadeByErlang(t *testing.T) {
	data, err := os.ReadFile("../bundle/testdata/shop.json")
	if err != nil {
		t.Fatal(err)
	}
	var shop struct{ Entries []map[string]string }
	if err := json.Unmarshal(data, &shop); err != nil || len(shop.Entries) != 3 {
		t.Fatalf("%d entries, error %v", len(shop.Entries), err)
	}
	for _, entry := range shop.Entries {
		key, _ := hex.DecodeString(entry["key"])
		envelope, _ := hex.DecodeString(entry["wbseal1"])
		got, err := seal.Open(escrow.Key(key), entry["key_id"], envelope)
		if err != nil || hex.EncodeToString(got) != entry["plaintext"] {
			t.Errorf("%s: got %x, error %v", entry["path"], got, err)
		}
	}
}

func drawSealed(t *rapid.T) (key escrow.Key, id string, plaintext, envelope []byte) {
	key = escrow.Key(rapid.SliceOfN(rapid.Byte(), 32, 32).Draw(t, "key"))
	id = rapid.String().Draw(t, "id")
	plaintext = rapid.SliceOfN(rapid.Byte(), 0, 300).Draw(t, "plaintext")
	return key, id, plaintext, seal.Seal(key, id, plaintext)
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		key, id, plaintext, envelope := drawSealed(t)
		before := bytes.Clone(envelope)
		got, err := seal.Open(key, id, envelope)
		if err != nil || !bytes.Equal(got, plaintext) || len(envelope) != len(plaintext)+35 {
			t.Fatalf("got %x from %d bytes, error %v", got, len(envelope), err)
		}
		if !bytes.Equal(envelope, before) {
			t.Fatal("Open changed its input")
		}
		if bytes.Equal(envelope[7:19], seal.Seal(key, id, plaintext)[7:19]) {
			t.Fatal("an IV was used twice")
		}
	})
}

func TestAnyChangeFails(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		key, id, _, envelope := drawSealed(t)
		expect := func(key escrow.Key, id string, envelope []byte, want error) {
			if got, err := seal.Open(key, id, envelope); got != nil || !errors.Is(err, want) {
				t.Fatalf("%x: got %x and %v, want %v", envelope, got, err, want)
			}
		}
		flip := rapid.ByteMin(1).Draw(t, "flip")
		for i := range envelope {
			flipped := bytes.Clone(envelope)
			flipped[i] ^= flip
			wantFlipped, wantCut := seal.ErrAuthFailed, seal.ErrAuthFailed
			if i < 7 {
				wantFlipped, wantCut = seal.ErrNotSealed, seal.ErrNotSealed
			} else if i < 35 {
				wantCut = seal.ErrMalformed
			}
			expect(key, id, flipped, wantFlipped)
			expect(key, id, envelope[:i], wantCut)
		}
		expect(key, id, append(bytes.Clone(envelope), flip), seal.ErrAuthFailed)
		expect(key, id+"x", envelope, seal.ErrAuthFailed)
		expect(escrow.NewKey(), id, envelope, seal.ErrAuthFailed)
	})
}

func TestInPlace(t *testing.T) {
	const text = "one copy"
	key, size := escrow.NewKey(), seal.Overhead+len(text)
	for name, buffer := range map[string][]byte{"spare": seal.Buffer(size), "tight": make([]byte, size)} {
		copy(buffer[seal.Overhead:], text)
		got, err := seal.OpenInPlace(key, "id", seal.SealInPlace(key, "id", buffer))
		if err != nil || string(got) != text {
			t.Fatalf("%s: got %q, error %v", name, got, err)
		}
		if shared := &got[0] == &buffer[seal.Overhead]; shared != (name == "spare") {
			t.Errorf("%s: shares its buffer: %v", name, shared)
		}
	}
}

func FuzzOpen(f *testing.F) {
	key := escrow.Key{1}
	f.Add("id", seal.Seal(key, "id", []byte("plain")))
	f.Add("id", []byte("wbseal1"))
	f.Add("", []byte("wbkw1"))
	f.Fuzz(func(t *testing.T, id string, envelope []byte) {
		got, err := seal.Open(key, id, envelope)
		switch {
		case err == nil && (id != "id" || string(got) != "plain"):
			t.Fatalf("opened a forgery as %q", got)
		case err != nil && got != nil:
			t.Fatal("returned bytes with an error")
		case err != nil && !errors.Is(err, seal.ErrNotSealed) && !errors.Is(err, seal.ErrMalformed) &&
			!errors.Is(err, seal.ErrAuthFailed):
			t.Fatalf("undocumented error %v", err)
		}
	})
}

package protocol

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/release/epoch/blob"
)

var (
	server = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, 32))
	device = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{2}, 32))
	other  = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{3}, 32))

	blobKey = escrow.Key(bytes.Repeat([]byte{0x55}, 32))
	terms   = Terms{
		ID: [16]byte(bytes.Repeat([]byte{0x11}, 16)), Enrolment: [16]byte(bytes.Repeat([]byte{0x22}, 16)),
		Server: [32]byte(server[32:]), Device: [32]byte(device[32:]),
		Tenant: "acme", User: "alice",
		Issued: time.Unix(1_800_000_000, 0).UTC(), Expires: time.Unix(1_800_086_400, 0).UTC(),
		Seconds: 86400, Plays: 3, Hashes: []blob.Hash{blob.Hash(bytes.Repeat([]byte{0xbb}, 32))},
	}
)

func issue(t testing.TB) []byte {
	t.Helper()
	data, err := IssueLease(terms, []escrow.Key{blobKey}, server)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func expectOpens(t *testing.T, data []byte) {
	t.Helper()
	l, err := ParseLease(data)
	if err != nil || !reflect.DeepEqual(l.Terms, terms) {
		t.Fatalf("terms %+v: %v", l, err)
	}
	if key, err := l.Key(0, device); err != nil || key != blobKey {
		t.Fatalf("wrong key: %v", err)
	}
	if _, err := l.Key(0, other); !errors.Is(err, ErrWrongDevice) {
		t.Fatalf("another device: %v", err)
	}
}

func TestOpensOnlyOnItsDevice(t *testing.T) {
	data := issue(t)
	expectOpens(t, data)
	if bytes.Contains(data, blobKey[:8]) {
		t.Fatal("the key is in the clear")
	}
}

func TestVectorInTheDocs(t *testing.T) { expectOpens(t, docVector(t, "Lease")) }

func TestAnyEditIsRefused(t *testing.T) {
	data := issue(t)
	for i := range data {
		changed := bytes.Clone(data)
		changed[i] ^= 1
		for _, bad := range [][]byte{changed, data[:i], append(bytes.Clone(data), byte(i))} {
			if _, err := ParseLease(bad); !errors.Is(err, ErrAltered) && !errors.Is(err, ErrNotLease) {
				t.Fatalf("byte %d: %v", i, err)
			}
		}
	}
}

func TestKeysAreBoundToTheTerms(t *testing.T) {
	data := issue(t)
	signed := bytes.Replace(data[:len(data)-ed25519.SignatureSize], []byte("alice"), []byte("carol"), 1)
	signed = bytes.Replace(signed, server[32:], other[32:], 1)
	l, err := ParseLease(append(signed, ed25519.Sign(other, signed)...))
	if err != nil {
		t.Fatal(err)
	}
	if _, err := l.Key(0, device); !errors.Is(err, ErrAltered) {
		t.Fatal(err)
	}
}

// The input is signed afresh, or the fuzzer would never get past the signature.
func FuzzLease(f *testing.F) {
	data := issue(f)
	f.Add(data[:len(data)-ed25519.SignatureSize])
	f.Add([]byte(magic))
	f.Fuzz(func(t *testing.T, signed []byte) {
		l, err := ParseLease(append(bytes.Clone(signed), ed25519.Sign(server, signed)...))
		if err != nil {
			return
		}
		for i := range l.Hashes {
			if key, err := l.Key(i, device); err == nil && (key != blobKey || !reflect.DeepEqual(l.Terms, terms)) {
				t.Fatalf("an edited lease opened: %+v", l.Terms)
			}
		}
	})
}

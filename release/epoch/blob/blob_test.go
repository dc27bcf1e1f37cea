package blob_test

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/release/epoch/blob"
)

func Example() {
	sealed, key, _ := blob.Seal(strings.NewReader("a film"), 6)
	fmt.Println(len(sealed), len(blob.Sum(sealed).String()))
	plaintext, _ := blob.Open(sealed, key)
	fmt.Printf("%s\n", plaintext)
	// Output:
	// 46 64
	// a film
}

func seal(t *testing.T, plaintext string) ([]byte, escrow.Key) {
	t.Helper()
	sealed, key, err := blob.Seal(strings.NewReader(plaintext), int64(len(plaintext)))
	if err != nil {
		t.Fatal(err)
	}
	return sealed, key
}

func TestLayoutIsNonceThenPlainXChaCha(t *testing.T) {
	for _, size := range []int{0, 1, 64, 100_000} {
		want := strings.Repeat("x", size)
		sealed, key := seal(t, want)
		aead, _ := chacha20poly1305.NewX(key[:])
		if got, err := aead.Open(nil, sealed[:24], sealed[24:], nil); err != nil || string(got) != want {
			t.Fatalf("%d bytes, opened directly: %v", size, err)
		}
		if got, err := blob.Open(sealed, key); err != nil || string(got) != want {
			t.Fatalf("%d bytes: %v", size, err)
		}
	}
}

func TestHashIsBLAKE3(t *testing.T) {
	const ofNothing = "af1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262"
	if got := blob.Sum(nil).String(); got != ofNothing {
		t.Fatal(got)
	}
	if got, err := blob.ParseHash(" " + strings.ToUpper(ofNothing) + "\r\n"); err != nil || got != blob.Sum(nil) {
		t.Fatal(got, err)
	}
	for _, bad := range []string{"", ofNothing[2:], ofNothing + "00", "../" + ofNothing[3:]} {
		if _, err := blob.ParseHash(bad); err == nil {
			t.Errorf("%q parsed", bad)
		}
	}
}

func TestOpenRefusesAnyChange(t *testing.T) {
	sealed, key := seal(t, "a film")
	for i := range sealed {
		changed := bytes.Clone(sealed)
		changed[i] ^= 1
		for _, bad := range [][]byte{changed, bytes.Clone(sealed[:i])} {
			if _, err := blob.Open(bad, key); !errors.Is(err, blob.ErrAuthFailed) {
				t.Fatalf("byte %d: %v", i, err)
			}
		}
	}
}

func TestSealRefusesAWrongSize(t *testing.T) {
	for size, want := range map[int64]string{
		5: "size changed", 7: "size changed", -1: "negative", blob.MaxSize + 1: "4 GiB",
	} {
		if _, _, err := blob.Seal(strings.NewReader("a film"), size); err == nil ||
			!strings.Contains(err.Error(), want) {
			t.Errorf("size %d: %v", size, err)
		}
	}
}

func TestFetchTrustsOnlyTheHash(t *testing.T) {
	sealed, _ := seal(t, "a film")
	good, swapped, absent := blob.Sum(sealed), blob.Hash{1}, blob.Hash{2}
	dir := t.TempDir()
	for _, hash := range []blob.Hash{good, swapped} {
		must.Succeed(t, os.WriteFile(filepath.Join(dir, hash.String()), sealed, 0o600))
	}
	cdn := httptest.NewServer(http.StripPrefix("/media", http.FileServer(http.Dir(dir))))
	defer cdn.Close()
	for _, origin := range []string{dir, cdn.URL + "/media", cdn.URL + "/media/?sig=1"} {
		for hash, want := range map[blob.Hash]error{
			good: nil, swapped: blob.ErrHashMismatch, absent: blob.ErrNotAtOrigin,
		} {
			got, err := blob.Fetch(t.Context(), origin, hash)
			if !errors.Is(err, want) || bytes.Equal(got, sealed) != (want == nil) {
				t.Errorf("%s: got %v, want %v", origin, err, want)
			}
		}
	}
	for _, origin := range []string{filepath.Join(dir, "absent"), "ftp://127.0.0.1"} {
		if _, err := blob.Fetch(t.Context(), origin, good); err == nil ||
			!strings.Contains(err.Error(), "neither a folder") {
			t.Errorf("%s: %v", origin, err)
		}
	}
}

func TestFetchFromAFaultyOrigin(t *testing.T) {
	sealed, _ := seal(t, "a film")
	var requests atomic.Int32
	cdn := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		switch requests.Add(1) {
		case 1:
			w.WriteHeader(http.StatusBadGateway)
		case 2:
			w.Header().Set("Content-Length", "1000")
		case 3:
			_, _ = w.Write(sealed)
		default:
			w.Header().Set("Content-Length", "5000000000")
		}
	}))
	fetch := func() error {
		_, err := blob.Fetch(t.Context(), cdn.URL+"/token=hush?sig=hush", blob.Sum(sealed))
		return err
	}
	if err := fetch(); err != nil {
		t.Errorf("after a 502 and a cut body: %v", err)
	}
	if err := fetch(); !errors.Is(err, blob.ErrTooLarge) {
		t.Errorf("a huge blob: %v", err)
	}
	cdn.Close()
	if err := fetch(); err == nil || strings.Contains(err.Error(), "hush") {
		t.Errorf("origin down: %v", err)
	}
}

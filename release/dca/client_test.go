package dca

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/keyturn/keyturn/release/dca/internal/blob"
)

// serveWrapKeys starts an issuer that gives anyone the last wrap key of each
// "premium" entry, so that a client has to try more than the first.
func serveWrapKeys(t *testing.T) (url string, requests *atomic.Int32) {
	requests = new(atomic.Int32)
	private, _ := issuerKey.ECDH()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		var request UnlockRequest
		var answer UnlockResponse
		_ = json.NewDecoder(r.Body).Decode(&request)
		for _, entry := range request.Keys {
			if key, err := blob.Unwrap(entry.WrapKeys[1].Key, private, "premium"); err == nil {
				answer.Keys = append(answer.Keys, KeyEntry{
					ContentName: entry.ContentName, WrapKeys: []WrapKey{{entry.WrapKeys[1].Kid, blob.Encode(key[:])}},
				})
			}
		}
		_ = json.NewEncoder(w).Encode(answer)
	}))
	t.Cleanup(server.Close)
	return server.URL, requests
}

func TestASecondArticleInTheWindowNeedsNoRequest(t *testing.T) {
	url, requests := serveWrapKeys(t)
	p, dir := newPublisher(), t.TempDir()
	// Another site, with the same scope, kids and even wrap keys.
	other := newPublisher()
	other.Domain, other.RotationSecret = "other.example", p.RotationSecret
	client := &Client{UnlockURL: url, CacheDir: dir}
	expect := func(c *Client, from *Publisher, id string, wantRequests int32) {
		t.Helper()
		items, err := c.Unlock(t.Context(), render(t, from, article(id)))
		if err != nil || len(items) != 1 || string(items[0].Content) != "body of "+id ||
			requests.Load() != wantRequests {
			t.Fatalf("%s: %q, %v after %d requests, want %d", id, items, err, requests.Load(), wantRequests)
		}
	}
	expect(client, p, "first", 1)
	expect(client, p, "second", 1)
	expect(&Client{UnlockURL: url, CacheDir: dir}, p, "another process", 1)
	expect(client, other, "another publisher", 2)

	files, _ := filepath.Glob(filepath.Join(dir, "*"))
	for _, file := range files {
		_ = os.WriteFile(file, make([]byte, 32), 0o600)
	}
	expect(&Client{UnlockURL: url, CacheDir: dir}, p, "damaged cache", 3)

	mixed := article("mixed")
	mixed.Items = append(mixed.Items, Item{Name: "extra", Scope: "gold"})
	if items, err := client.Unlock(t.Context(), render(t, p, mixed)); err != nil || len(items) != 1 {
		t.Errorf("a page with one item refused gives %q, %v", items, err)
	}
}

func TestContentMovedToAnotherPageFails(t *testing.T) {
	url, _ := serveWrapKeys(t)
	p := newPublisher()
	for name, move := range map[string]func(from, to *Manifest){
		"with its additional data": func(from, to *Manifest) { to.Content = from.Content },
		"with the new page's data": func(from, to *Manifest) {
			moved := from.Content["body"]
			moved.AAD = to.Content["body"].AAD
			to.Content["body"] = moved
		},
		"under another name": func(_, to *Manifest) { to.Content["other"] = to.Content["body"] },
	} {
		from, to := render(t, p, article("a")), render(t, p, article("b"))
		move(from, to)
		if items, err := (&Client{UnlockURL: url}).Unlock(t.Context(), to); !errors.Is(err, ErrTampered) {
			t.Errorf("%s: %q, %v", name, items, err)
		}
	}
}

func TestTokensGoOnlyWhereTheUserPoints(t *testing.T) {
	elsewhere, requests := serveWrapKeys(t)
	redirect := httptest.NewServer(http.RedirectHandler(elsewhere, http.StatusTemporaryRedirect))
	defer redirect.Close()
	p := newPublisher()
	p.Issuers[0].UnlockURL = elsewhere
	_, err := (&Client{UnlockURL: redirect.URL, Token: "t"}).Unlock(t.Context(), render(t, p, article("a")))
	if refused, ok := errors.AsType[*RefusedError](err); !ok || refused.Status != http.StatusTemporaryRedirect ||
		requests.Load() != 0 {
		t.Errorf("Unlock = %v, with %d requests elsewhere", err, requests.Load())
	}
}

func TestPlainHTTPBeyondLoopbackMustBeAskedFor(t *testing.T) {
	m := render(t, newPublisher(), article("a"))
	for _, allowed := range []bool{false, true} {
		c := &Client{UnlockURL: "http://issuer.invalid",
			PlainHTTP: allowed, HTTPClient: &http.Client{Transport: cannedAnswer("{}")}}
		_, err := c.Unlock(t.Context(), m)
		if _, asked := errors.AsType[*RefusedError](err); asked != allowed {
			t.Errorf("with PlainHTTP %v: %v", allowed, err)
		}
	}
}

func TestChoosingTheIssuer(t *testing.T) {
	m := &Manifest{Issuers: map[string]IssuerEntry{"a": {UnlockURL: "https://a/u"}, "b": {UnlockURL: "https://b/u"}}}
	for _, c := range []struct{ name, url, want string }{
		{"b", "https://a/u", "https://b/u"}, {"", "https://b/u", "https://b/u"},
		{"", "https://c/u", ""}, {"c", "https://a/u", ""},
	} {
		got, err := (&Client{Issuer: c.name, UnlockURL: c.url}).choose(m)
		if got.UnlockURL != c.want || (err != nil) != (c.want == "") {
			t.Errorf("%+v: chose %q, %v", c, got.UnlockURL, err)
		}
	}
}

// cannedAnswer is an issuer that always says the same.
type cannedAnswer string

func (a cannedAnswer) RoundTrip(*http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(string(a)))}, nil
}

func FuzzManifest(f *testing.F) {
	m := render(f, newPublisher(), article("a"))
	text, _ := json.Marshal(m)
	private, _ := issuerKey.ECDH()
	key, _ := blob.Unwrap(m.Issuers["main"].Keys[0].ContentKey, private, "premium")
	answer := `{"keys":[{"contentName":"body","contentKey":"` + blob.Encode(key[:]) + `"}]}`
	f.Add(text, answer)
	f.Add([]byte("<p>"+m.Script()), `{"keys":[{"contentName":"body","wrapKeys":[{"kid":"x","key":""}]}]}`)
	f.Fuzz(func(t *testing.T, page []byte, answer string) {
		m, err := ParseManifest(page)
		if err != nil {
			return
		}
		if again, err := ParseManifest([]byte(m.Script())); err != nil || again.Script() != m.Script() {
			t.Fatalf("the manifest does not survive its script element: %v", err)
		}
		client := &Client{
			UnlockURL: "https://issuer.invalid", HTTPClient: &http.Client{Transport: cannedAnswer(answer)},
		}
		items, _ := client.Unlock(t.Context(), m)
		for _, item := range items {
			if string(item.Content) != "body of a" {
				t.Fatalf("opened %q", item.Content)
			}
		}
	})
}

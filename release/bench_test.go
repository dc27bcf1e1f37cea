package release_test

import (
	"context"
	"crypto/ed25519"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/client"
)

// A statusWriter keeps only the status, so that it adds little to what is measured.
type statusWriter struct {
	header http.Header
	status int
}

func (w *statusWriter) Header() http.Header         { return w.header }
func (w *statusWriter) WriteHeader(status int)      { w.status = status }
func (w *statusWriter) Write(p []byte) (int, error) { return len(p), nil }

// anyToken takes every JWT at once, like a verifier that has it in its cache.
type anyToken struct{}

func (anyToken) Verify(context.Context, string) (posture.Identity, time.Time, error) {
	return posture.Identity{UserID: "alice", TenantID: posture.DefaultTenant, Role: posture.Client}, time.Time{}, nil
}

// BenchmarkReleaseHandler measures POST /rcp/key/:id without the network or an audit log.
func BenchmarkReleaseHandler(b *testing.B) {
	runtime := actors.New()
	defer runtime.Close()
	server, err := release.New(runtime, release.Config{OperatorToken: operator, JWT: release.JWT{Verifier: anyToken{}}})
	must.Succeed(b, err)
	listening := httptest.NewServer(server)
	defer listening.Close()
	s := servertest.API{T: b, URL: listening.URL}

	public, _, err := ed25519.GenerateKey(nil)
	must.Succeed(b, err)
	did, token := bridge.DID(public), s.Token("alice", "client", "")
	s.Put(operator, "raw", "")
	keys := []escrow.NamedKey{{ID: "wrapped", Key: escrow.NewKey()}}
	must.Succeed(b, s.Client(operator).Put(b.Context(), keys, client.PutOptions{To: []string{did}}))

	for _, c := range []struct{ name, id, token, body string }{
		{"raw", "raw", token, ""},
		{"wrapped", "wrapped", token, `{"did":"` + did + `"}`},
		{"jwt", "raw", strings.Repeat("j", 800), ""},
	} {
		b.Run(c.name, func(b *testing.B) {
			body, w := strings.NewReader(c.body), &statusWriter{header: http.Header{}}
			request := httptest.NewRequest(http.MethodPost, servertest.KeyPath(c.id), body)
			request.Header.Set("Authorization", "Bearer "+c.token)
			request.Body = io.NopCloser(body)
			b.ReportAllocs()
			for b.Loop() {
				body.Reset(c.body)
				if server.ServeHTTP(w, request); w.status != http.StatusOK {
					b.Fatalf("got status %d", w.status)
				}
			}
		})
	}
}

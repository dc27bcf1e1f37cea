package lanes

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/release/epoch/player"
)

func TestAnUntrustedCertificateIsNotBlamedOnUDP(t *testing.T) {
	server := httptest.NewTLSServer(http.NotFoundHandler())
	defer server.Close()
	_, err := player.Discover(t.Context(), http.DefaultClient, server.URL)
	if status, hint := cli.Explain(err); status != cli.ExitUnavailable || !strings.Contains(hint, "--ca-file") {
		t.Fatalf("%v: got status %d and the hint %q", err, status, hint)
	}
}

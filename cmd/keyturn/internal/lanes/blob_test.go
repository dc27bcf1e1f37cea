package lanes

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/release/epoch/player"
)

func TestAnUntrustedCertificateIsNotBlamedOnUDP(t *testing.T) {
	server := httptest.NewTLSServer(http.NotFoundHandler())
	defer server.Close()
	err := explainViewer(func(*cobra.Command, []string) error {
		_, err := player.Discover(t.Context(), http.DefaultClient, server.URL)
		return err
	})(nil, nil)
	if exit, ok := errors.AsType[*cli.ExitError](err); !ok || !strings.Contains(exit.Hint, "--ca-file") {
		t.Fatalf("got %#v", err)
	}
}

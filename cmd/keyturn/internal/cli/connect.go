package cli

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/home"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/internal/files/certfile"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/release/client"
)

const (
	// DefaultAddress is where a server listens, and where a command looks for one.
	DefaultAddress = "127.0.0.1:7411"
	// OperatorTokenVariable is the environment variable for the operator's token.
	OperatorTokenVariable = "KEYTURN_ADMIN_TOKEN"

	defaultURL = "http://" + DefaultAddress
)

// ServerFlags say which server a command talks to, and as whom.
type ServerFlags struct {
	Cmd                    *cobra.Command
	url, TokenFile, CAFile string
	PlainHTTP              bool
}

// WithClient gives cmd the server flags, and makes it run work with a client for that server.
func WithClient(cmd *cobra.Command, work func(context.Context, *client.Client, []string) error) *cobra.Command {
	var server ServerFlags
	server.Add(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := server.Client()
		if err != nil {
			return err
		}
		return work(cmd.Context(), c, args)
	}
	return cmd
}

// Add declares the flags on cmd.
func (f *ServerFlags) Add(cmd *cobra.Command) {
	f.Cmd = cmd
	flags := cmd.Flags()
	flags.StringVar(&f.url, "url", "", "the server's `URL` (KEYTURN_URL; default: the one running on this machine)")
	flags.StringVar(&f.TokenFile, "token-file", "", "read the bearer token from `FILE`, in place of KEYTURN_TOKEN")
	flags.StringVar(&f.CAFile, "ca-file", "", "trust only the certificates in `FILE` for the server (KEYTURN_CA_FILE)")
	flags.BoolVar(&f.PlainHTTP, "allow-plain-http", false,
		"allow an http:// URL beyond loopback, which exposes the token and the keys")
}

// Client returns a client for the server that the flags name. It makes no request.
func (f *ServerFlags) Client() (*client.Client, error) {
	serverURL, token, err := f.Resolve()
	if err != nil {
		return nil, err
	}
	return f.ClientFor(serverURL, token)
}

// ClientFor is [ServerFlags.Client] for a caller that has used [ServerFlags.Resolve] itself.
func (f *ServerFlags) ClientFor(serverURL, token string) (*client.Client, error) {
	transport, err := f.Transport()
	if err != nil {
		return nil, err
	}
	options := []client.Option{client.WithTransport(transport)}
	if f.PlainHTTP {
		options = append(options, client.WithPlainHTTP())
	}
	c, err := client.New(serverURL, token, options...)
	err = HintIf(err, client.ErrPlainHTTP, "use https://, or give --allow-plain-http on a network that you trust")
	return c, WithStatus(err, ExitUsage)
}

// Transport trusts what --ca-file holds, or without it what the system trusts.
func (f *ServerFlags) Transport() (*http.Transport, error) {
	if f.CAFile == "" {
		return fetch.NewTransport(nil), nil
	}
	roots, err := certfile.ReadAuthorities(f.CAFile)
	return fetch.NewTransport(roots), err
}

// Resolve returns the server's URL and the token for it, which may be empty.
func (f *ServerFlags) Resolve() (serverURL, token string, err error) {
	if err := config.FromEnvironment(f.Cmd.Flags(), "url", "token-file", "ca-file", "allow-plain-http"); err != nil {
		return "", "", WithStatus(err, ExitUsage)
	}
	local := home.LocalServers()
	switch serverURL = strings.TrimRight(f.url, "/"); {
	case serverURL != "":
	case len(local) == 0 || slices.Contains(local, defaultURL):
		serverURL = defaultURL
	case len(local) == 1:
		serverURL = local[0]
	default:
		return "", "", UsageErrorf("several servers are running (%s): choose one with --url", strings.Join(local, ", "))
	}
	if token, err = config.Secret("KEYTURN_TOKEN", f.TokenFile); err != nil {
		return "", "", err
	}
	if pasted := accounts.Bearer(token); pasted != "" {
		token = pasted
	}
	if token == "" && slices.Contains(local, strings.Replace(serverURL, "://localhost:", "://127.0.0.1:", 1)) {
		// Our server is on 127.0.0.1, but localhost could lead to another user's listener on ::1.
		serverURL = strings.Replace(serverURL, "http://localhost:", "http://127.0.0.1:", 1)
		token, err = localOperatorToken()
	}
	return serverURL, token, err
}

// localOperatorToken is only ever sent to a server that this user is running.
func localOperatorToken() (string, error) {
	token, err := config.Secret(OperatorTokenVariable, os.Getenv(config.Variable("admin-token-file")))
	if token != "" || err != nil {
		return token, err
	}
	token, _, err = home.OperatorToken(false)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return "", fmt.Errorf("reading the saved operator token: %w", err)
	}
	return token, nil
}

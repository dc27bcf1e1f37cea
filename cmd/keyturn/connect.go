package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/internal/auth"
	"github.com/keyturn/keyturn/internal/config"
	"github.com/keyturn/keyturn/internal/home"
	"github.com/keyturn/keyturn/internal/textfile"
	"github.com/keyturn/keyturn/release/client"
)

const (
	defaultAddress = "127.0.0.1:7411"
	defaultURL     = "http://" + defaultAddress
)

// serverFlags say which server a command talks to, and as whom.
type serverFlags struct {
	cmd                    *cobra.Command
	url, tokenFile, caFile string
	plainHTTP              bool
}

func (f *serverFlags) add(cmd *cobra.Command) {
	f.cmd = cmd
	flags := cmd.Flags()
	flags.StringVar(&f.url, "url", "", "the server's `URL` (KEYTURN_URL; default: the one running on this machine)")
	flags.StringVar(&f.tokenFile, "token-file", "", "read the bearer token from `FILE`, in place of KEYTURN_TOKEN")
	flags.StringVar(&f.caFile, "ca-file", "", "trust only the certificates in `FILE` for the server (KEYTURN_CA_FILE)")
	flags.BoolVar(&f.plainHTTP, "allow-plain-http", false, "allow an http:// URL beyond loopback, which exposes the token and the keys")
}

func (f *serverFlags) client() (*client.Client, error) {
	serverURL, token, err := f.resolve()
	if err != nil {
		return nil, err
	}
	options, err := f.options()
	if err != nil {
		return nil, err
	}
	c, err := client.New(serverURL, token, options...)
	if errors.Is(err, client.ErrPlainHTTP) {
		err = withHint(err, "use https://, or give --allow-plain-http on a network that you trust")
	}
	return c, withStatus(err, exitUsage)
}

// call is for a command that makes one request.
func (f *serverFlags) call(method, path string, body, answer any) error {
	c, err := f.client()
	if err != nil {
		return err
	}
	return c.Do(f.cmd.Context(), method, path, body, answer)
}

func (f *serverFlags) options() (options []client.Option, err error) {
	if f.plainHTTP {
		options = append(options, client.WithPlainHTTP())
	}
	if f.caFile != "" {
		transport, err := f.transport()
		if err != nil {
			return nil, err
		}
		options = append(options, client.WithTransport(transport))
	}
	return options, nil
}

// transport trusts what --ca-file holds, or without it what the system trusts.
func (f *serverFlags) transport() (transport *http.Transport, err error) {
	transport = http.DefaultTransport.(*http.Transport).Clone()
	if f.caFile != "" {
		transport.TLSClientConfig = &tls.Config{MinVersion: tls.VersionTLS12}
		transport.TLSClientConfig.RootCAs, err = textfile.ReadAuthorities(f.caFile)
	}
	return transport, err
}

// resolve returns the server's URL and the token for it, which may be empty.
func (f *serverFlags) resolve() (serverURL, token string, err error) {
	if err := config.FromEnvironment(f.cmd.Flags(), "url", "token-file", "ca-file", "allow-plain-http"); err != nil {
		return "", "", withStatus(err, exitUsage)
	}
	local := home.LocalServers()
	switch serverURL = strings.TrimRight(f.url, "/"); {
	case serverURL != "":
	case len(local) == 0 || slices.Contains(local, defaultURL):
		serverURL = defaultURL
	case len(local) == 1:
		serverURL = local[0]
	default:
		return "", "", usageErrorf("several servers are running (%s): choose one with --url", strings.Join(local, ", "))
	}
	if token, err = config.Secret("KEYTURN_TOKEN", f.tokenFile); err != nil {
		return "", "", err
	}
	if pasted := auth.Bearer(token); pasted != "" {
		token = pasted
	}
	if token == "" && slices.Contains(local, strings.Replace(serverURL, "://localhost:", "://127.0.0.1:", 1)) {
		// The name could lead to someone else's listener on ::1.
		serverURL = strings.Replace(serverURL, "http://localhost:", "http://127.0.0.1:", 1)
		token, err = localOperatorToken()
	}
	return serverURL, token, err
}

// localOperatorToken is only ever sent to a server that this user is running.
func localOperatorToken() (string, error) {
	token, err := config.Secret(operatorTokenVariable, os.Getenv(config.Variable("admin-token-file")))
	if token != "" || err != nil {
		return token, err
	}
	token, _, err = home.OperatorToken(false)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return "", fmt.Errorf("reading the saved operator token: %w", err)
	}
	return token, nil
}

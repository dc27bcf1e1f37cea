package cli

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/home"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/login"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/internal/files/certfile"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/release/client"
)

const (
	// DefaultAddress is where a server listens, and where a command looks for one.
	DefaultAddress = "127.0.0.1:7411"
	// OperatorTokenVariable is the environment variable for the operator's token.
	OperatorTokenVariable = "KEYTURN_ADMIN_TOKEN"

	defaultURL = "http://" + DefaultAddress
)

// A Target says which server to talk to, and as whom. What it leaves empty comes from a saved login.
type Target struct {
	URL, Profile, TokenFile, CAFile string
	PlainHTTP                       bool

	// link is the secret of a link, which beats any other token.
	link string
}

// A Connection is a server's address, and the token to send there. It prints as redacted.
type Connection struct {
	redact.Always
	URL       string
	PlainHTTP bool
	// Login is the saved login whose token is sent, if one is.
	Login *login.Profile
	// TokenIsSaved reports that the token is a login's or the local operator's, and so is for this server only.
	TokenIsSaved bool

	token   string
	session *login.Session
	roots   *x509.CertPool
}

// Connect finds the server and the token, and makes no request. Connect(Target{}) is the saved login,
// or without one the operator at this user's own server. KEYTURN_TOKEN beats both.
func Connect(target Target) (*Connection, error) {
	token := target.link
	if token == "" {
		var err error
		if token, err = config.Secret("KEYTURN_TOKEN", target.TokenFile); err != nil {
			return nil, err
		}
	}
	c := &Connection{URL: strings.TrimRight(target.URL, "/"), PlainHTTP: target.PlainHTTP, token: BareToken(token)}
	saved, err := login.Find(target.Profile, c.URL)
	// With both a server and a token, a command needs no login, so a broken one does not stop it.
	if err != nil && (c.URL == "" || token == "") {
		if _, choice := errors.AsType[login.ChoiceError](err); choice {
			return nil, WithHint(WithStatus(err, ExitUsage), "keyturn login URL --profile NAME saves a login")
		}
		return nil, WithHint(err, "replace it with keyturn login URL, or remove it with keyturn logout")
	}
	var authorities string
	if saved != nil {
		c.URL, c.PlainHTTP, authorities = saved.URL, c.PlainHTTP || saved.PlainHTTP, saved.CA
		if token == "" {
			c.Login, c.session, c.TokenIsSaved = saved, login.NewSession(saved), true
		}
	} else if err := c.useLocalServer(); err != nil {
		return nil, err
	}
	if target.CAFile != "" {
		if authorities, err = certfile.ReadCertificates(target.CAFile); err != nil {
			return nil, err
		}
	}
	c.roots = certfile.Pool(authorities)
	return c, nil
}

// ClientOf returns a client with just the token that a profile has now, for one that is not saved yet.
func ClientOf(p *login.Profile) (*client.Client, error) {
	return (&Connection{URL: p.URL, PlainHTTP: p.PlainHTTP, token: p.Token, roots: certfile.Pool(p.CA)}).Client()
}

// BareToken takes off the word "Bearer", which is often copied along with a token.
func BareToken(token string) string { return cmp.Or(accounts.Bearer(token), token) }

// useLocalServer fills in what is still missing from a server that this user is running.
func (c *Connection) useLocalServer() (err error) {
	local := home.LocalServers()
	switch {
	case c.URL != "":
	case len(local) == 0 || slices.Contains(local, defaultURL):
		c.URL = defaultURL
	case len(local) == 1:
		c.URL = local[0]
	default:
		return UsageErrorf("several servers are running (%s): choose one with --url", strings.Join(local, ", "))
	}
	if c.token == "" && slices.Contains(local, strings.Replace(c.URL, "://localhost:", "://127.0.0.1:", 1)) {
		// Our server is on 127.0.0.1, but localhost could lead to another user's listener on ::1.
		c.URL = strings.Replace(c.URL, "http://localhost:", "http://127.0.0.1:", 1)
		c.token, err = localOperatorToken()
		c.TokenIsSaved = c.token != ""
	}
	return err
}

// Client returns a client for the server. It renews a login's token for as long as it is used.
func (c *Connection) Client() (*client.Client, error) {
	token, transport := c.Credentials()
	options := []client.Option{client.WithTransport(transport)}
	if c.PlainHTTP {
		options = append(options, client.WithPlainHTTP())
	}
	made, err := client.New(c.URL, token, options...)
	err = HintIf(err, client.ErrPlainHTTP, "use https://, or give --allow-plain-http on a network that you trust")
	return made, WithStatus(err, ExitUsage)
}

// Credentials are for another HTTP client of the same server, which must follow no redirect.
// For a login the token is empty, and the transport adds it.
func (c *Connection) Credentials() (token string, transport http.RoundTripper) {
	if c.session != nil {
		return "", c.session.Transport(c.Transport())
	}
	return c.token, c.Transport()
}

// Transport trusts the server's certificate, and sends no token.
func (c *Connection) Transport() *http.Transport { return fetch.NewTransport(c.roots) }

// Token returns the token to send now, which may be empty.
func (c *Connection) Token(ctx context.Context) (string, error) {
	if c.session != nil {
		return c.session.Token(ctx)
	}
	return c.token, nil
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

// Package client calls a keyturn server. It links no part of the server.
//
//	c, err := client.New("https://keys.example.com", token)
//	prefix, err := c.NextEdition(ctx, "shop")
//	keyfn := c.KeyFunc(prefix, client.PutOptions{}) // for sealing
//	keys, err := c.Keys(ctx, ids)                   // c is an escrow.Provider
//
// Calls that take many keys are split into batches. A failure that the server
// marks retryable is tried again with backoff, unless it concerns one key of a
// batch, where a retry could use up releases. Match errors with [errors.Is]
// against the sentinels here, or take the [Error] with [errors.As]. The token
// goes to the given URL only: redirects are not followed.
package client

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/fetch/loopback"
	"github.com/keyturn/keyturn/internal/text/redact"
)

const defaultAttempts = 4

// A Client is safe for concurrent use. It prints as redacted.
type Client struct {
	base      string
	token     string
	http      http.Client
	attempts  int
	plainHTTP bool
}

// An Option changes a default of [New].
type Option func(*Client)

// WithTransport sends requests through transport, for instance to trust a private CA.
func WithTransport(transport http.RoundTripper) Option {
	return func(c *Client) { c.http.Transport = transport }
}

// WithAttempts sets how often a request is tried in all. The default is 4.
func WithAttempts(attempts int) Option {
	return func(c *Client) { c.attempts = max(attempts, 1) }
}

// WithPlainHTTP allows an http:// URL beyond loopback, which exposes the token
// and the keys to the network.
func WithPlainHTTP() Option {
	return func(c *Client) { c.plainHTTP = true }
}

// New returns a client for the server at serverURL. It makes no request.
func New(serverURL, token string, options ...Option) (*Client, error) {
	u, err := url.Parse(serverURL)
	if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" ||
		u.User != nil || u.RawQuery != "" || u.Fragment != "" {
		return nil, errors.New("the server's URL must be like https://keys.example.com, with no user name or query")
	}
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return nil, errors.New("the token holds a space or a character that no token has")
	}
	c := &Client{base: strings.TrimRight(u.String(), "/?#"), token: token, attempts: defaultAttempts}
	c.http.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	c.http.Transport = sharedTransport
	for _, option := range options {
		option(c)
	}
	if u.Scheme == "http" && !c.plainHTTP && !loopback.Is(u.Hostname()) {
		return nil, fmt.Errorf("%s: %w", c.base, ErrPlainHTTP)
	}
	return c, nil
}

var sharedTransport = &http.Transport{
	Proxy:               http.ProxyFromEnvironment,
	ForceAttemptHTTP2:   true,
	MaxIdleConnsPerHost: 64,
	IdleConnTimeout:     30 * time.Second,
	TLSHandshakeTimeout: 10 * time.Second,
}

// URL returns the server's URL, without a final slash.
func (c *Client) URL() string { return c.base }

// Format implements [fmt.Formatter].
func (Client) Format(f fmt.State, verb rune) { redact.Always{}.Format(f, verb) }

// LogValue implements [slog.LogValuer].
func (Client) LogValue() slog.Value { return redact.Always{}.LogValue() }

// Package client calls a keyturn server. It links no part of the server.
//
//	c, err := client.New("https://keys.example.com", token)
//	prefix, err := c.NextEdition(ctx, "shop")
//	keyfn := c.KeyFunc(prefix, client.PutOptions{}) // for sealing
//	keys, err := c.Open(ctx, ids)                   // all or none: c is an escrow.Opener
//
// Every route but the files for browsers has a method, whose bodies are in package release/api.
// A listing is an iterator, which asks for each page when it is needed:
//
//	for key, err := range c.ListKeys(ctx, client.KeyFilter{Prefix: "shop"}) { … }
//
// Calls that take a slice of keys or ids are split into batches. A failure that the
// server marks retryable is tried again with backoff, unless it concerns one key of a
// batch, where a retry could use up releases. Match errors with [errors.Is]
// against the sentinels here, or take the [Error] with [errors.As]. The token
// goes to the given URL only: redirects are not followed.
package client

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"

	"filippo.io/age/plugin"

	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/internal/text/redact"
)

const defaultAttempts = 4

// A Client is safe for concurrent use. It prints as redacted.
type Client struct {
	base     string
	fetch    fetch.Client
	pluginUI *plugin.ClientUI
}

// An Option changes a default of [New].
type Option func(*Client)

// WithTransport sends requests through transport, for instance to trust a private CA.
func WithTransport(transport http.RoundTripper) Option {
	return func(c *Client) { c.fetch.HTTP.Transport = transport }
}

// WithAttempts sets how often a request is tried in all. The default is 4.
func WithAttempts(attempts int) Option {
	return func(c *Client) { c.fetch.Attempts = attempts }
}

// WithPlainHTTP allows an http:// URL beyond loopback, which exposes the token
// and the keys to the network.
func WithPlainHTTP() Option {
	return func(c *Client) { c.fetch.Allow = fetch.PlainHTTP }
}

// New returns a client for the server at serverURL. It makes no request.
func New(serverURL, token string, options ...Option) (*Client, error) {
	u, err := fetch.ParseURL(serverURL, fetch.PlainHTTP)
	if err != nil || u.RawQuery != "" || u.Fragment != "" {
		return nil, errors.New("the server's URL must be like https://keys.example.com, with no user name or query")
	}
	c := &Client{base: strings.TrimRight(u.String(), "/?#")}
	c.fetch = fetch.Client{
		HTTP: http.Client{Transport: sharedTransport}, Token: token, Any2xx: true, MaxSize: maxAnswer,
		Attempts: defaultAttempts, Retryable: func(e *fetch.Error) bool { return c.describe(e).Retryable },
	}
	for _, option := range options {
		option(c)
	}
	if err := c.fetch.Check(c.base); err != nil {
		return nil, fmt.Errorf("%s: %w", c.base, err)
	}
	return c, nil
}

var sharedTransport = fetch.NewTransport(nil)

// URL returns the server's URL, without a final slash.
func (c *Client) URL() string { return c.base }

// Format implements [fmt.Formatter].
func (Client) Format(f fmt.State, verb rune) { redact.Always{}.Format(f, verb) }

// LogValue implements [slog.LogValuer].
func (Client) LogValue() slog.Value { return redact.Always{}.LogValue() }

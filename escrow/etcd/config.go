package etcd

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/internal/storage/room"
	"github.com/keyturn/keyturn/internal/text/redact"
)

// DefaultPrefix is where a store lives unless [Config.Prefix] says otherwise.
const DefaultPrefix = "/keyturn/"

const (
	defaultPort  = "2379"
	maxPrefixLen = 256
)

// Config says how to reach etcd. It prints as redacted.
type Config struct {
	// Endpoints are the client URLs of the members of one cluster.
	Endpoints []string
	// Prefix stands before every key, with a slash added if it ends in none.
	// Stores with different prefixes are separate, even if one prefix starts with the other.
	Prefix string
	// TLS is for https endpoints. If nil, they are checked against the
	// system's roots.
	TLS *tls.Config
	// Username and Password name an etcd user who may read and write the prefix.
	Username, Password string
	// History is how long old revisions are kept. Compaction is cluster-wide,
	// so it reaches other prefixes too. Zero turns it off.
	History time.Duration
	// Quota is etcd's --quota-backend-bytes, for members that tell it neither in their status nor on /metrics.
	// Zero means etcd's default, 2 GiB.
	Quota int64
	// Logger is told of failovers and of trouble with the quota. It may be nil.
	Logger *slog.Logger
}

// Format implements [fmt.Formatter].
func (Config) Format(f fmt.State, verb rune) { redact.Always{}.Format(f, verb) }

// LogValue implements [slog.LogValuer].
func (Config) LogValue() slog.Value { return redact.Always{}.LogValue() }

// MarshalJSON implements [encoding/json.Marshaler].
func (Config) MarshalJSON() ([]byte, error) { return redact.Always{}.MarshalJSON() }

// normalized returns c with its defaults filled in, or what is wrong with it.
func (c Config) normalized() (Config, error) {
	var err error
	if c.Endpoints, err = parseEndpoints(c.Endpoints, c.TLS != nil); err != nil {
		return c, err
	}
	c.Prefix = strings.TrimSuffix(cmp.Or(c.Prefix, DefaultPrefix), "/") + "/"
	c.Quota = cmp.Or(c.Quota, room.DefaultEtcdQuota)
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	unfit := func(r rune) bool { return r == '@' || r == ' ' || !unicode.IsPrint(r) }
	switch {
	case len(c.Prefix) > maxPrefixLen:
		return c, fmt.Errorf("the etcd prefix is longer than %d bytes", maxPrefixLen)
	case strings.ContainsFunc(c.Prefix, unfit):
		return c, fmt.Errorf("the etcd prefix %q holds an @, a space or an invisible character", c.Prefix)
	case c.Username != "" && c.Password == "":
		return c, fmt.Errorf("the etcd user %q has no password", c.Username)
	case c.Username == "" && c.Password != "":
		return c, errors.New("an etcd password is set, but no user")
	case c.Quota < 0:
		return c, errors.New("etcd's quota is negative")
	case c.History != 0 && c.History < time.Second:
		return c, fmt.Errorf("etcd's history must be kept for at least 1s, not %s; 0 turns compaction off", c.History)
	}
	return c, nil
}

func parseEndpoints(given []string, haveTLS bool) ([]string, error) {
	var endpoints []string
	for _, text := range given {
		if text = strings.TrimSpace(text); text == "" {
			continue
		}
		endpoint, err := parseEndpoint(text, haveTLS)
		if err != nil {
			return nil, err
		}
		if len(endpoints) > 0 && encrypted(endpoint) != encrypted(endpoints[0]) {
			return nil, fmt.Errorf("the etcd endpoints %s and %s mix http and https", endpoints[0], endpoint)
		}
		if !slices.Contains(endpoints, endpoint) {
			endpoints = append(endpoints, endpoint)
		}
	}
	if len(endpoints) == 0 {
		return nil, errors.New("no etcd endpoint is given")
	}
	return endpoints, nil
}

func parseEndpoint(text string, haveTLS bool) (string, error) {
	if strings.Contains(text, "@") { // not quoted back: it may hold a password
		return "", errors.New("an etcd endpoint must not hold a user or a password")
	}
	full := text
	if !strings.Contains(text, "://") {
		if full = "http://" + text; haveTLS {
			full = "https://" + text
		}
	}
	u, err := url.Parse(full)
	if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" ||
		strings.Trim(u.Path, "/")+u.RawQuery+u.Fragment != "" {
		return "", fmt.Errorf("the etcd endpoint %q is not like https://HOST:2379", text)
	}
	port := cmp.Or(u.Port(), defaultPort)
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return "", fmt.Errorf("the etcd endpoint %q has no valid port", text)
	}
	if haveTLS && u.Scheme == "http" { // etcd's client would silently do without TLS
		return "", fmt.Errorf("TLS is set up for etcd, but the endpoint %q is not https", text)
	}
	return u.Scheme + "://" + net.JoinHostPort(u.Hostname(), port), nil
}

func encrypted(endpoint string) bool { return strings.HasPrefix(endpoint, "https://") }

// exposed reports whether traffic to endpoint leaves the machine unencrypted.
func exposed(endpoint string) bool {
	host, _, _ := net.SplitHostPort(strings.TrimPrefix(endpoint, "http://"))
	return !encrypted(endpoint) && !fetch.IsLoopback(host)
}

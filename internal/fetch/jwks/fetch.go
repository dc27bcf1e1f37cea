package jwks

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/fetch/loopback"
)

const (
	discoveryPath = "/.well-known/openid-configuration"
	fetchTimeout  = 5 * time.Second
	maxDocument   = 1 << 20
	maxRedirects  = 5
)

// A Provider is where a set was found.
type Provider struct {
	// Issuer is the exact "iss" of the provider's tokens. It is empty without
	// discovery.
	Issuer string
	// URL is the address of the key set.
	URL string
}

// checkURL refuses an address at which someone on the network could swap keys.
func checkURL(address string) error {
	u, err := url.Parse(address)
	switch {
	case err != nil || u.Hostname() == "" || (u.Scheme != "https" && u.Scheme != "http"):
		return errors.New("not a URL that starts with https://")
	case u.User != nil:
		return errors.New("the URL must not hold a user name or password")
	case u.Scheme == "http" && !loopback.Is(u.Hostname()):
		return fmt.Errorf("keys from %q could be swapped on the way: use https (plain http is for loopback only)", u.Host)
	}
	return nil
}

// checkHop is checkURL for an address that the document at from points to.
func checkHop(from, to string) error {
	isTLS := func(address string) bool { return strings.HasPrefix(strings.ToLower(address), "https:") }
	if isTLS(from) && !isTLS(to) {
		return errors.New("it leads from https to an address without https")
	}
	return checkURL(to)
}

func newClient(transport http.RoundTripper) *http.Client {
	return &http.Client{Transport: transport, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if len(via) > maxRedirects {
			return errors.New("too many redirects")
		}
		return checkHop(via[len(via)-1].URL.String(), next.URL.String())
	}}
}

// fetch runs discovery each time, since a provider may move its keys.
func (r *Remote) fetch() (*Set, Provider, error) {
	// No caller's context: one that hangs up must not fail those who share the fetch.
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()

	provider := Provider{URL: r.options.URL}
	if r.options.Issuer != "" {
		var err error
		if provider, err = r.discover(ctx); err != nil {
			return nil, Provider{}, err
		}
	}
	document, err := r.get(ctx, provider.URL)
	if err != nil {
		return nil, Provider{}, err
	}
	set, err := Parse(document, r.options.Use)
	if err != nil {
		return nil, Provider{}, fmt.Errorf("%q: %w", provider.URL, err)
	}
	return set, provider, nil
}

func (r *Remote) discover(ctx context.Context) (Provider, error) {
	issuer := strings.TrimSuffix(r.options.Issuer, "/")
	document, err := r.get(ctx, issuer+discoveryPath)
	if err != nil {
		return Provider{}, err
	}
	var found struct {
		Issuer string `json:"issuer"`
		URL    string `json:"jwks_uri"`
	}
	if json.Unmarshal(document, &found) != nil || found.URL == "" {
		return Provider{}, fmt.Errorf("%q is not an OpenID configuration with a jwks_uri", issuer+discoveryPath)
	}
	// OpenID Connect Discovery, section 4.3. Only the final slash is forgiven:
	// providers differ on it, and it cannot name another party.
	if strings.TrimSuffix(found.Issuer, "/") != issuer {
		return Provider{}, fmt.Errorf("the provider calls itself %.200q, not %q", found.Issuer, r.options.Issuer)
	}
	if err := checkHop(issuer, found.URL); err != nil {
		return Provider{}, fmt.Errorf("the provider's jwks_uri: %w", err)
	}
	return Provider(found), nil
}

func (r *Remote) get(ctx context.Context, address string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Accept", "application/json, application/jwk-set+json")
	request.Header.Set("User-Agent", "keyturn")
	response, err := r.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%q answered with status %d", address, response.StatusCode)
	}
	document, err := io.ReadAll(io.LimitReader(response.Body, maxDocument+1))
	if err != nil {
		return nil, fmt.Errorf("reading %q: %w", address, err)
	}
	if len(document) > maxDocument {
		return nil, fmt.Errorf("%q is larger than 1 MiB", address)
	}
	return document, nil
}

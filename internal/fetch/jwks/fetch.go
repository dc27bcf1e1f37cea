package jwks

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/fetch"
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
		return nil, Provider{}, fmt.Errorf("%s: %w", fetch.Redact(provider.URL), err)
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
		return Provider{}, fmt.Errorf("%s has a document that is not an OpenID configuration with a jwks_uri",
			fetch.Redact(issuer))
	}
	// OpenID Connect Discovery, section 4.3. Only the final slash is forgiven:
	// providers differ on it, and it cannot name another party.
	if strings.TrimSuffix(found.Issuer, "/") != issuer {
		return Provider{}, fmt.Errorf("the provider calls itself %.200q, not %q",
			fetch.Redact(found.Issuer), fetch.Redact(r.options.Issuer))
	}
	if err := fetch.CheckLink(issuer, found.URL, 0); err != nil {
		return Provider{}, fmt.Errorf("the provider's jwks_uri: %w", err)
	}
	return Provider(found), nil
}

func (r *Remote) get(ctx context.Context, address string) ([]byte, error) {
	return fetch.Client{
		HTTP: http.Client{Transport: r.options.Transport}, MaxRedirects: maxRedirects, MaxSize: maxDocument,
		Header: http.Header{"Accept": {"application/json, application/jwk-set+json"}, "User-Agent": {"keyturn"}},
	}.Get(ctx, address)
}

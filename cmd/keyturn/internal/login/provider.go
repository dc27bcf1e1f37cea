package login

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/internal/text/redact"
)

const providerTimeout = 30 * time.Second

var (
	// ErrRefused means that the identity provider said no.
	ErrRefused = errors.New("the identity provider refused")
	// ErrUnreachable means that the identity provider gave no answer, or failed in a way that a retry may get past.
	ErrUnreachable = errors.New("the identity provider is unavailable")
)

// CheckProvider refuses a provider's address that would expose a token, or that is on this machine though the
// server that named it is not.
func (p *Profile) CheckProvider() error {
	server, err := url.Parse(p.URL)
	if err != nil {
		return err
	}
	named := p.Provider
	for _, address := range []string{
		named.AuthorizationURL, named.TokenURL,
		cmp.Or(named.DeviceURL, named.TokenURL), cmp.Or(named.RevocationURL, named.TokenURL),
	} {
		u, err := fetch.ParseURL(address, 0)
		if err != nil || (u.Scheme != "https" && !fetch.IsLoopback(server.Hostname())) {
			return fmt.Errorf("the server's identity provider has the address %.200q, which is not https",
				fetch.Redact(address))
		}
	}
	return nil
}

// providerClient trusts the server's authority beside the system's, since a private one often signs for both.
func (p *Profile) providerClient() *http.Client {
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	roots.AppendCertsFromPEM([]byte(p.CA))
	transport := fetch.NewTransport(roots)
	transport.DisableKeepAlives = true
	return &http.Client{
		Transport: transport, Timeout: providerTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// oauth returns the client's settings, and a context under which x/oauth2 uses [Profile.providerClient].
func (p *Profile) oauth(ctx context.Context) (context.Context, *oauth2.Config) {
	return context.WithValue(ctx, oauth2.HTTPClient, p.providerClient()), &oauth2.Config{
		ClientID: p.Provider.ClientID, ClientSecret: p.Provider.PublicSecret, Scopes: p.Provider.Scopes,
		Endpoint: oauth2.Endpoint{
			AuthURL: p.Provider.AuthorizationURL, TokenURL: p.Provider.TokenURL, DeviceAuthURL: p.Provider.DeviceURL,
			// Left to guess, x/oauth2 would send a code or a refresh token twice.
			AuthStyle: oauth2.AuthStyleInParams,
		},
	}
}

// options returns the parameters that have a value, after those in first.
func options(parameters map[string]string, first ...oauth2.AuthCodeOption) []oauth2.AuthCodeOption {
	for name, value := range parameters {
		if value != "" {
			first = append(first, oauth2.SetAuthURLParam(name, value))
		}
	}
	return first
}

// redeemOptions go with a code. Of the parameters, only a resource is said again (RFC 8707, section 2.2).
func (p *Profile) redeemOptions(verifier string) []oauth2.AuthCodeOption {
	return options(map[string]string{"resource": p.Provider.Parameters["resource"]}, oauth2.VerifierOption(verifier))
}

// refresh trades the refresh token for new tokens. It takes the way of client credentials through
// x/oauth2, because the usual one cannot send a resource or a scope.
func (p *Profile) refresh(ctx context.Context) (*oauth2.Token, error) {
	ctx, config := p.oauth(ctx)
	form := url.Values{"grant_type": {"refresh_token"}, "refresh_token": {p.RefreshToken}}
	if resource := p.Provider.Parameters["resource"]; resource != "" {
		form.Set("resource", resource)
	}
	// Entra must be told a scope such as api://CLIENT/keys again (AADSTS90009). Otherwise none is
	// named, since a provider refuses one that it did not grant (RFC 6749, section 6).
	if scope := strings.Join(config.Scopes, " "); strings.Contains(scope, "api://") {
		form.Set("scope", scope)
	}
	answer, err := (&clientcredentials.Config{
		ClientID: config.ClientID, ClientSecret: config.ClientSecret, TokenURL: config.Endpoint.TokenURL,
		AuthStyle: config.Endpoint.AuthStyle, EndpointParams: form,
	}).Token(ctx)
	return answer, p.explain(err)
}

// Revocable reports whether [Profile.Revoke] has something to revoke, and somewhere to do it.
func (p *Profile) Revocable() bool { return p.RefreshToken != "" && p.Provider.RevocationURL != "" }

// Revoke has the provider end the refresh token (RFC 7009).
func (p *Profile) Revoke(ctx context.Context) error {
	form := url.Values{
		"token": {p.RefreshToken}, "token_type_hint": {"refresh_token"}, "client_id": {p.Provider.ClientID},
	}
	if p.Provider.PublicSecret != "" {
		form.Set("client_secret", p.Provider.PublicSecret)
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, p.Provider.RevocationURL,
		strings.NewReader(form.Encode()))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := p.providerClient().Do(request)
	if err != nil {
		return p.explain(err)
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("the identity provider answered with status %d", response.StatusCode)
	}
	return nil
}

// explain rewords an error of x/oauth2, whose own text may hold a whole answer.
func (p *Profile) explain(err error) error {
	answer, answered := errors.AsType[*oauth2.RetrieveError](err)
	switch {
	case err == nil:
		return nil
	case !answered:
		return fmt.Errorf("%w: %w", ErrUnreachable, err)
	case answer.ErrorCode == "" || (&fetch.Error{Status: answer.Response.StatusCode}).Unavailable():
		return fmt.Errorf("%w: it answered with status %d", ErrUnreachable, answer.Response.StatusCode)
	}
	return p.refusal(answer.ErrorCode, answer.ErrorDescription)
}

func (p *Profile) refusal(code, description string) error {
	if p.RefreshToken != "" {
		description = strings.ReplaceAll(description, p.RefreshToken, redact.Text)
	}
	if description == "" {
		return fmt.Errorf("%w: %.80s", ErrRefused, code)
	}
	return fmt.Errorf("%w: %.300s (%.80s)", ErrRefused, strings.Join(strings.Fields(description), " "), code)
}

package client

import (
	"context"
	"net/http"
	"net/url"

	"github.com/keyturn/keyturn/release/api"
)

// UnlockDCA asks the server's DCA issuer for a page's keys. Package release/dca also decrypts the page.
func (c *Client) UnlockDCA(ctx context.Context, request api.UnlockRequest) (api.UnlockResponse, error) {
	return call[api.UnlockResponse](ctx, c, http.MethodPost, "/dca/unlock", request)
}

// DCAIssuerKeys returns the public keys that a publisher wraps keys to. The publisher's domain may be empty.
func (c *Client) DCAIssuerKeys(ctx context.Context, domain string) (api.JWKS, error) {
	return get[api.JWKS](ctx, c, "/.well-known/dca-issuers.json?publisher="+url.QueryEscape(domain))
}

// RevokeDCAResource revokes a resource of the publisher with that domain.
func (c *Client) RevokeDCAResource(ctx context.Context, domain, id string) (api.Deleted, error) {
	path := withQuery("/dca/resources", url.Values{"domain": {domain}, "id": {id}})
	return call[api.Deleted](ctx, c, http.MethodDelete, path, nil)
}

// RevokeDCAShare revokes a share token of the publisher with that domain.
func (c *Client) RevokeDCAShare(ctx context.Context, domain, id string) (api.Deleted, error) {
	path := withQuery("/dca/shares", url.Values{"domain": {domain}, "id": {id}})
	return call[api.Deleted](ctx, c, http.MethodDelete, path, nil)
}

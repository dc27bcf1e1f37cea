package client

import (
	"context"
	"iter"
	"net/http"
	"net/url"

	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

// WhoAmI returns the identity that the client's token names.
func (c *Client) WhoAmI(ctx context.Context) (posture.Identity, error) {
	return get[posture.Identity](ctx, c, "/whoami")
}

// IssueToken returns a new token. The server cannot show it again.
func (c *Client) IssueToken(ctx context.Context, request api.TokenRequest) (api.IssuedToken, error) {
	return call[api.IssuedToken](ctx, c, http.MethodPost, "/admin/tokens", request)
}

// ListTokens lists the issued tokens that have not been revoked.
func (c *Client) ListTokens(ctx context.Context) iter.Seq2[api.TokenInfo, error] {
	return list(ctx, c, "/admin/tokens", func(p api.TokenPage) ([]api.TokenInfo, string) { return p.Tokens, p.Next })
}

// RevokeToken revokes the issued token with that id.
func (c *Client) RevokeToken(ctx context.Context, id string) (api.Deleted, error) {
	return call[api.Deleted](ctx, c, http.MethodDelete, "/admin/tokens/"+url.PathEscape(id), nil)
}

// BlockUser refuses a user, whatever token it holds. An empty TenantID means the caller's own.
func (c *Client) BlockUser(ctx context.Context, user posture.User) error {
	return c.Do(ctx, http.MethodPut, blockPath(user), nil, nil)
}

// UnblockUser undoes [Client.BlockUser].
func (c *Client) UnblockUser(ctx context.Context, user posture.User) (api.Deleted, error) {
	return call[api.Deleted](ctx, c, http.MethodDelete, blockPath(user), nil)
}

func blockPath(user posture.User) string {
	return withQuery("/admin/blocks/"+url.PathEscape(user.UserID), url.Values{"tenant_id": {user.TenantID}})
}

// ListBlocks lists the blocked users.
func (c *Client) ListBlocks(ctx context.Context) iter.Seq2[api.Block, error] {
	return list(ctx, c, "/admin/blocks", func(p api.BlockPage) ([]api.Block, string) { return p.Blocks, p.Next })
}

package client

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"iter"
	"net/http"
	"net/url"

	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

// A KeyFilter selects one key by its id, or all keys of a prefix and its editions. Set only one of those.
type KeyFilter struct {
	KeyID, Prefix string
	// Exact leaves out the later editions of Prefix.
	Exact bool
}

func (f KeyFilter) on(path string) string {
	query := url.Values{"prefix": {f.Prefix}}
	if f.KeyID != "" {
		query.Set("key_id", f.KeyID)
	}
	if f.Exact {
		query.Set("exact", "true")
	}
	return withQuery(path, query)
}

// ReleaseKey returns a key as the server sends it: raw, or wrapped to the request's DID.
// Most programs want [Client.Key] or [Client.As].
func (c *Client) ReleaseKey(ctx context.Context, id string, request api.ReleaseKeyRequest) (api.ReleasedKey, error) {
	return call[api.ReleasedKey](ctx, c, http.MethodPost, "/rcp/key/"+url.PathEscape(id), request)
}

// PutKey escrows one key, and overwrites any other with that id. Most programs want [Client.Put].
func (c *Client) PutKey(ctx context.Context, id string, request api.PutKeyRequest) error {
	return c.doNever404(ctx, http.MethodPut, "/rcp/key/"+url.PathEscape(id), request, nil)
}

// MintKeys has the server make and escrow a key for each of up to 100 paths.
func (c *Client) MintKeys(ctx context.Context, request api.MintRequest) (api.MintedKeys, error) {
	return call[api.MintedKeys](ctx, c, http.MethodPost, "/rcp/keys/mint", request)
}

// ListKeys lists keys without their bytes. The zero filter selects all that the caller manages.
// Keys with the same PolicyID may share the lists of their Policy, so do not change those.
func (c *Client) ListKeys(ctx context.Context, keys KeyFilter) iter.Seq2[api.KeyInfo, error] {
	path := withQuery(keys.on("/rcp/keys"), url.Values{"shared_policies": {"true"}})
	return func(yield func(api.KeyInfo, error) bool) {
		var policies map[string]*posture.Policy
		split := func(p api.KeyPage) ([]api.KeyInfo, string) { policies = p.Policies; return p.Keys, p.Next }
		started := false
		for key, err := range list(ctx, c, path, split) {
			if !started && isUnknownToServer(err) {
				list(ctx, c, keys.on("/rcp/keys"), split)(func(key api.KeyInfo, err error) bool {
					encoded, _ := json.Marshal(key.Policy) // it was decoded from JSON
					key.PolicyID = fmt.Sprintf("%x", sha256.Sum256(encoded))
					return yield(key, err)
				})
				return
			}
			if policy := policies[key.PolicyID]; policy != nil {
				key.Policy = *policy
			} else if err == nil {
				err = c.notKeyturn()
			}
			if started = true; !yield(key, err) || err != nil {
				return
			}
		}
	}
}

// SetPolicy replaces the policy of the selected keys. It waits for up to 30 minutes.
func (c *Client) SetPolicy(ctx context.Context, keys KeyFilter, policy posture.Policy) (api.Updated, error) {
	ctx, cancel := context.WithTimeout(ctx, prefixTimeout)
	defer cancel()
	return call[api.Updated](ctx, c, http.MethodPut, keys.on("/rcp/keys/policy"), policy)
}

// EditPolicy changes parts of the policy of the selected keys. It waits for up to 30 minutes.
func (c *Client) EditPolicy(ctx context.Context, keys KeyFilter, edit posture.Edit) (api.Updated, error) {
	ctx, cancel := context.WithTimeout(ctx, prefixTimeout)
	defer cancel()
	return call[api.Updated](ctx, c, http.MethodPost, keys.on("/rcp/keys/policy"), edit)
}

// Explain says why a caller would be granted or refused a key. It releases nothing.
func (c *Client) Explain(ctx context.Context, request api.ExplainRequest) (api.Explanation, error) {
	return call[api.Explanation](ctx, c, http.MethodPost, "/rcp/keys/explain", request)
}

// EditionPolicy returns the policy that all keys of one edition share.
func (c *Client) EditionPolicy(ctx context.Context, prefix string) (api.EditionPolicy, error) {
	return get[api.EditionPolicy](ctx, c, "/rcp/editions?prefix="+url.QueryEscape(prefix))
}

// ListWorkbooks lists the workbooks whose names hold search, in any letter case.
func (c *Client) ListWorkbooks(ctx context.Context, search string) iter.Seq2[api.Workbook, error] {
	return list(ctx, c, "/admin/workbooks?search="+url.QueryEscape(search),
		func(p api.WorkbookPage) ([]api.Workbook, string) { return p.Workbooks, p.Next })
}

// Editions counts the live keys of a prefix and of each of its editions.
func (c *Client) Editions(ctx context.Context, prefix string) (api.EditionList, error) {
	return get[api.EditionList](ctx, c, "/admin/editions?prefix="+url.QueryEscape(prefix))
}

// FindPaths lists the ids of the keys of a prefix and its editions whose paths hold search.
func (c *Client) FindPaths(ctx context.Context, prefix, search string) iter.Seq2[string, error] {
	return list(ctx, c, withQuery("/admin/paths", url.Values{"prefix": {prefix}, "search": {search}}),
		func(p api.PathPage) ([]string, string) { return p.KeyIDs, p.Next })
}

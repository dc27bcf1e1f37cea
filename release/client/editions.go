package client

import (
	"context"
	"iter"
	"net/http"

	"github.com/keyturn/keyturn/release/api"
)

// DescribeWorkbook describes the editions of a prefix, oldest first.
func (c *Client) DescribeWorkbook(ctx context.Context, of KeyFilter) iter.Seq2[api.EditionState, error] {
	split := func(p api.EditionPage) ([]api.EditionState, string) { return p.Editions, p.Next }
	return list(ctx, c, of.on("/rcp/workbook"), split)
}

// Readers lists who opened those editions of a prefix that track their readers.
func (c *Client) Readers(ctx context.Context, of KeyFilter) iter.Seq2[api.Reader, error] {
	split := func(p api.ReaderPage) ([]api.Reader, string) { return p.Readers, p.Next }
	return list(ctx, c, of.on("/rcp/readers"), split)
}

// Suspend stops the release of a prefix's keys, and of any that it is given later, until [Client.Resume].
func (c *Client) Suspend(ctx context.Context, keys KeyFilter) (api.Updated, error) {
	return call[api.Updated](ctx, c, http.MethodPost, keys.on("/rcp/keys/suspend"), nil)
}

// Resume ends a suspension.
func (c *Client) Resume(ctx context.Context, keys KeyFilter) (api.Updated, error) {
	return call[api.Updated](ctx, c, http.MethodPost, keys.on("/rcp/keys/resume"), nil)
}

// OpenKeys returns every key as the server sends it, or none. Most programs want [Client.Open].
func (c *Client) OpenKeys(ctx context.Context, request api.OpenRequest) (api.Opened, error) {
	ctx, cancel := context.WithTimeout(ctx, prefixTimeout)
	defer cancel()
	return call[api.Opened](ctx, c, http.MethodPost, "/rcp/keys/open", request)
}

// BeginReplacement starts to replace an edition's keys. Most programs want [Client.Replace].
func (c *Client) BeginReplacement(ctx context.Context, request api.ReplacementRequest) (api.Replacement, error) {
	ctx, cancel := context.WithTimeout(ctx, prefixTimeout)
	defer cancel()
	return call[api.Replacement](ctx, c, http.MethodPost, "/rcp/replacements", request)
}

// SwitchReplacement makes the staged keys the edition's, all at once. It is safe to repeat.
func (c *Client) SwitchReplacement(ctx context.Context, request api.SwitchRequest) error {
	return c.Do(ctx, http.MethodPost, "/rcp/replacements/switch", request, nil)
}

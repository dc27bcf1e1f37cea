package client

import (
	"context"
	"encoding/json"
	"iter"
	"net/http"
	"net/url"

	"github.com/keyturn/keyturn/internal/fetch"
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

// ReportReaders is like [Client.Readers], and adds the readers of the other editions as far as the
// node's audit log has them. It waits for up to 30 minutes.
func (c *Client) ReportReaders(ctx context.Context, of KeyFilter) (report api.ReaderReport, err error) {
	ctx, cancel := context.WithTimeout(ctx, prefixTimeout)
	defer cancel()
	readers := []api.Reader{}
	for {
		after := report.Next
		report, err = get[api.ReaderReport](ctx, c, withQuery(of.on("/admin/readers"), url.Values{"after": {after}}))
		if err == nil && report.Next != "" && report.Next <= after {
			err = c.notKeyturn()
		}
		if err != nil {
			return api.ReaderReport{}, err
		}
		if readers = append(readers, report.Readers...); report.Next == "" {
			report.Readers = readers
			return report, nil
		}
	}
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
	// The server reports a failure that may have used a release in its answer, and not as a 503.
	// A proxy's 503 promises nothing.
	careful := *c
	careful.fetch.Retryable = func(e *fetch.Error) bool {
		var told api.ErrorBody
		return e.Status == http.StatusTooManyRequests ||
			(e.Status == http.StatusServiceUnavailable && json.Unmarshal(e.Body, &told) == nil && told.Error.Retryable)
	}
	return call[api.Opened](ctx, &careful, http.MethodPost, "/rcp/keys/open", request)
}

// BeginReplacement starts to replace an edition's keys. Most programs want [Client.Replace].
func (c *Client) BeginReplacement(ctx context.Context, request api.ReplacementRequest) (api.Replacement, error) {
	ctx, cancel := context.WithTimeout(ctx, prefixTimeout)
	defer cancel()
	return call[api.Replacement](ctx, c.repeating(request), http.MethodPost, "/rcp/replacements", request)
}

// SwitchReplacement makes the staged keys the edition's, all at once. It is safe to repeat.
func (c *Client) SwitchReplacement(ctx context.Context, request api.SwitchRequest) error {
	return c.repeating(request).Do(ctx, http.MethodPost, "/rcp/replacements/switch", request, nil)
}

package client

import (
	"context"
	"io"
	"iter"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/release/api"
)

// uploadStall also covers the server's work after the last byte, such as finishing an upload to S3.
const uploadStall = 5 * time.Minute

// Publish uploads a bundle, which the workbook's readers are served from then on. Every file in it
// must be streamed, under a key of that edition. From is the sender's name for readers, and may be empty.
func (c *Client) Publish(
	ctx context.Context, edition, from string, bundle io.ReaderAt, size int64,
) (published api.Published, err error) {
	uploader := *c
	uploader.fetch.StallTimeout = uploadStall
	path := withQuery("/share/content", url.Values{"edition": {edition}, "from": {from}})
	err = uploader.doNever404(ctx, http.MethodPut, path, fetch.Upload{Content: bundle, Size: size}, &published)
	return published, err
}

// Share makes a link for each reader. With an error, it returns the links that were made before it.
func (c *Client) Share(ctx context.Context, workbook string, readers ...string) (links []api.NewLink, err error) {
	for batch := range slices.Chunk(readers, api.MaxLinksMade) {
		var made api.NewLinks
		request := api.LinksRequest{Workbook: workbook, Readers: batch}
		if err := c.repeating(request).doNever404(ctx, http.MethodPost, "/share/links", request, &made); err != nil {
			return links, err
		}
		links = append(links, made.Links...)
	}
	return links, nil
}

// Unshare ends every link of one reader to a workbook, and reports whether there was any.
func (c *Client) Unshare(ctx context.Context, workbook, reader string) (bool, error) {
	var answer api.Deleted
	path := withQuery("/share/links", url.Values{"workbook": {workbook}, "reader": {reader}})
	err := c.doNever404(ctx, http.MethodDelete, path, nil, &answer)
	return answer.Deleted > 0, err
}

// ListLinks yields the links to a workbook that have not ended.
func (c *Client) ListLinks(ctx context.Context, workbook string) iter.Seq2[api.Link, error] {
	split := func(page api.LinkPage) ([]api.Link, string) { return page.Links, page.Next }
	return list(ctx, c, inWorkbook("/share/links", workbook), split)
}

// HostedEdition returns the edition of a workbook that the server serves to readers, or "".
func (c *Client) HostedEdition(ctx context.Context, workbook string) (string, error) {
	var page api.LinkPage
	err := c.doNever404(ctx, http.MethodGet, inWorkbook("/share/links?limit=1", workbook), nil, &page)
	return page.Edition, err
}

// ViewShare describes a shared workbook to its reader, and uses nothing up. For a link, workbook may be empty.
func (c *Client) ViewShare(ctx context.Context, workbook string) (api.ShareView, error) {
	return get[api.ShareView](ctx, c, inWorkbook("/share/view", workbook))
}

// OpenShare begins an open of a shared workbook, and returns where a browser gets its files.
func (c *Client) OpenShare(ctx context.Context, workbook string) (api.OpenedShare, error) {
	return call[api.OpenedShare](ctx, c, http.MethodPost, inWorkbook("/share/open", workbook), nil)
}

// SharedBundle downloads a shared workbook as the bundle that was uploaded. The caller must close it.
func (c *Client) SharedBundle(ctx context.Context, workbook string) (io.ReadCloser, error) {
	return c.Stream(ctx, http.MethodGet, inWorkbook("/share/content", workbook), nil)
}

func inWorkbook(path, workbook string) string {
	return withQuery(path, url.Values{"workbook": {workbook}})
}

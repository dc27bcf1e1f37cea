package client

import (
	"context"
	"io"
	"iter"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// These match the server's own limits on the same routes.
const (
	// prefixTimeout is for a change to every key of a prefix, which takes many commits.
	prefixTimeout = 30 * time.Minute
	// wholeStoreTimeout is for a backup or a rotation, either of which reads the whole store.
	wholeStoreTimeout = time.Hour

	maxPageSize = "1000"
)

// call makes one request, and decodes its answer.
func call[Answer any](ctx context.Context, c *Client, method, path string, body any) (answer Answer, err error) {
	err = c.Do(ctx, method, path, body, &answer)
	return answer, err
}

func get[Answer any](ctx context.Context, c *Client, path string) (Answer, error) {
	return call[Answer](ctx, c, http.MethodGet, path, nil)
}

// download is for an answer that is not JSON. The timeout covers reading it.
func (c *Client) download(ctx context.Context, path string, timeout time.Duration) (io.ReadCloser, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	body, err := c.Stream(ctx, http.MethodGet, path, nil)
	if err != nil {
		cancel()
		return nil, err
	}
	return cancelOnClose{body, cancel}, nil
}

type cancelOnClose struct {
	io.ReadCloser
	cancel func()
}

func (b cancelOnClose) Close() error {
	defer b.cancel()
	return b.ReadCloser.Close()
}

// withQuery adds parameters to a path, which may have some already.
func withQuery(path string, query url.Values) string {
	if strings.Contains(path, "?") {
		return path + "&" + query.Encode()
	}
	return path + "?" + query.Encode()
}

// list yields every item of the listing at path. It asks for each page once
// the one before has been used. An error is the last thing that it yields.
func list[Page, Item any](
	ctx context.Context, c *Client, path string, split func(Page) (items []Item, next string),
) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		for after := ""; ; {
			page, err := get[Page](ctx, c, withQuery(path, url.Values{"limit": {maxPageSize}, "after": {after}}))
			items, next := split(page)
			if err == nil && next != "" && next == after {
				err = c.notKeyturn() // the listing would never end
			}
			if err != nil {
				yield(*new(Item), err)
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
			if after = next; after == "" {
				return
			}
		}
	}
}

// Collect returns all the items of a listing such as [Client.ListKeys], or its error.
// An empty listing gives an empty slice that is not nil.
func Collect[Item any](listing iter.Seq2[Item, error]) ([]Item, error) {
	items := []Item{}
	for item, err := range listing {
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, nil
}

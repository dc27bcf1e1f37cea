package cli

import (
	"context"
	"net/http"
	"net/url"

	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

func ListKeys(ctx context.Context, c *client.Client, query url.Values) ([]api.KeyInfo, error) {
	return ListAll(ctx, c, "/rcp/keys", query, func(page api.KeyPage) ([]api.KeyInfo, string) { return page.Keys, page.Next })
}

// ListAll follows a listing from page to page.
func ListAll[Page, Item any](ctx context.Context, c *client.Client, path string, query url.Values, open func(Page) ([]Item, string)) ([]Item, error) {
	all := []Item{}
	query.Set("limit", "1000")
	for {
		var page Page
		if err := c.Do(ctx, http.MethodGet, path+"?"+query.Encode(), nil, &page); err != nil {
			return nil, err
		}
		items, next := open(page)
		if all = append(all, items...); next == "" {
			return all, nil
		}
		query.Set("after", next)
	}
}

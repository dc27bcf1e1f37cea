package main

import (
	"context"
	"net/http"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/release/client"
)

func newKeysCommand() *cobra.Command {
	var server serverFlags
	var workbook string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "keys",
		Short: "List escrowed keys, without their bytes",
		Example: `  keyturn keys
  keyturn keys --workbook shop --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := server.client()
			if err != nil {
				return err
			}
			keys, err := listKeys(cmd.Context(), c, url.Values{"prefix": {workbook}})
			if err != nil {
				return err
			}
			return printList(cmd, asJSON, "keys", keys, []any{"KEY ID", "PATH", "LANE", "TENANT", "EXPIRES"},
				func(key wire.KeyInfo) []any {
					return []any{key.KeyID, key.Path, key.Lane, key.TenantID, key.Policy.ExpiresAt}
				})
		},
	}
	server.add(cmd)
	cmd.Flags().StringVar(&workbook, "workbook", "", "list only the workbook `ID` and its editions")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON, with each key's policy and recipients")
	return cmd
}

func listKeys(ctx context.Context, c *client.Client, query url.Values) ([]wire.KeyInfo, error) {
	return listAll(ctx, c, "/rcp/keys", query, func(page wire.KeyPage) ([]wire.KeyInfo, string) { return page.Keys, page.Next })
}

// listAll follows a listing from page to page.
func listAll[Page, Item any](ctx context.Context, c *client.Client, path string, query url.Values, open func(Page) ([]Item, string)) ([]Item, error) {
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

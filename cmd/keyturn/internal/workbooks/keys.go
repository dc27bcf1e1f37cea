package workbooks

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

func newKeysCommand() *cobra.Command {
	var workbook string
	cmd := &cobra.Command{
		Use:   "keys",
		Short: "List escrowed keys, without their bytes",
		Example: `  keyturn keys
  keyturn keys --workbook shop --json`,
		Args: cobra.NoArgs,
	}
	cmd.Flags().StringVar(&workbook, "workbook", "", "list only the workbook `ID` and its editions")
	cli.JSONFlag(cmd, "the keys, each with its policy and recipients,")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		keys := c.ListKeys(ctx, client.KeyFilter{Prefix: workbook})
		return cli.PrintListing(cmd, "keys", keys, []string{"KEY ID", "PATH", "LANE", "TENANT", "EXPIRES"},
			func(key api.KeyInfo) []any {
				return []any{key.KeyID, key.Path, key.Lane, key.TenantID, key.Policy.ExpiresAt}
			})
	})
}

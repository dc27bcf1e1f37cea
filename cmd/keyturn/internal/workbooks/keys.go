package workbooks

import (
	"net/url"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/release/api"
)

func newKeysCommand() *cobra.Command {
	var server cli.ServerFlags
	var workbook string
	cmd := &cobra.Command{
		Use:   "keys",
		Short: "List escrowed keys, without their bytes",
		Example: `  keyturn keys
  keyturn keys --workbook shop --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := server.Client()
			if err != nil {
				return err
			}
			keys, err := cli.ListKeys(cmd.Context(), c, url.Values{"prefix": {workbook}})
			if err != nil {
				return err
			}
			return cli.PrintList(cmd, "keys", keys, []string{"KEY ID", "PATH", "LANE", "TENANT", "EXPIRES"},
				func(key api.KeyInfo) []any {
					return []any{key.KeyID, key.Path, key.Lane, key.TenantID, key.Policy.ExpiresAt}
				})
		},
	}
	server.Add(cmd)
	cmd.Flags().StringVar(&workbook, "workbook", "", "list only the workbook `ID` and its editions")
	cli.JSONFlag(cmd, "the keys, each with its policy and recipients,")
	return cmd
}

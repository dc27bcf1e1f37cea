package workbooks

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/release/api"
)

func newRevokeCommand() *cobra.Command {
	var server cli.ServerFlags
	var workbooks []string
	cmd := &cobra.Command{
		Use:   "revoke KEY_ID... | --workbook ID",
		Short: "Delete keys, so that every shipped copy stays shut",
		Long: `Delete keys for good. --workbook shop takes every key of shop and of its editions
(shop~2, shop~3); --workbook shop~2 takes that edition alone.`,
		Example: `  keyturn revoke --workbook shop
  keyturn revoke shop:dmZzLnNxbGl0ZQ`,
		RunE: func(cmd *cobra.Command, ids []string) error {
			if (len(ids) == 0) == (len(workbooks) == 0) {
				return cli.UsageErrorf("give either key ids or --workbook")
			}
			for _, id := range append(ids, workbooks...) {
				if err := escrow.CheckID(id); err != nil {
					return cli.WithStatus(err, cli.ExitUsage)
				}
			}
			c, err := server.Client()
			if err != nil {
				return err
			}
			var total api.Deleted
			report := cli.Say
			if cli.WantsJSON(cmd) {
				report = cli.Remark
			}
			for _, workbook := range workbooks {
				deleted, err := c.DeletePrefix(cmd.Context(), workbook)
				if err != nil {
					return fmt.Errorf("revoking %s: %w", workbook, err)
				}
				if total.Deleted += deleted; deleted == 0 {
					report(cmd, "nothing matched: the workbook %s has no keys", workbook)
				} else {
					report(cmd, "revoked %s of %s", cli.Plural(deleted, "key"), workbook)
				}
			}
			for _, id := range ids {
				deleted, err := c.Delete(cmd.Context(), id)
				switch {
				case err != nil:
					return fmt.Errorf("revoking %s: %w", id, err)
				case deleted:
					total.Deleted++
					report(cmd, "revoked %s", id)
				case escrow.Prefix(id) == id:
					report(cmd, "nothing matched: there is no key %s (for a whole workbook, use --workbook)", id)
				default:
					report(cmd, "nothing matched: there is no key %s", id)
				}
			}
			if cli.WantsJSON(cmd) {
				return cli.PrintJSON(cmd, total)
			}
			return nil
		},
	}
	server.Add(cmd)
	cmd.Flags().StringArrayVar(&workbooks, "workbook", nil, "revoke every key of the workbook `ID` (repeatable)")
	cli.JSONFlag(cmd, "the number of keys revoked")
	return cmd
}

package workbooks

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

func newRevokeCommand() *cobra.Command {
	var workbooks []string
	cmd := &cobra.Command{
		Use:   "revoke KEY_ID... | --workbook ID",
		Short: "Delete keys, so that every shipped copy stays shut",
		Long: `Delete keys for good. --workbook shop takes every key of shop and of its editions
(shop~2, shop~3); --workbook shop~2 takes that edition alone.`,
		Example: `  keyturn revoke --workbook shop
  keyturn revoke shop:dmZzLnNxbGl0ZQ`,
	}
	cmd.Flags().StringArrayVar(&workbooks, "workbook", nil, "revoke every key of the workbook `ID` (repeatable)")
	cli.JSONFlag(cmd, "the number of keys revoked")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, ids []string) error {
		if _, err := cli.KeyFilters(ids, workbooks); err != nil {
			return err
		}
		var total api.Deleted
		report := cli.Say
		if cli.WantsJSON(cmd) {
			report = cli.Remark
		}
		for _, workbook := range workbooks {
			deleted, err := c.DeletePrefix(ctx, workbook)
			if err != nil {
				return fmt.Errorf("revoking %s: %w", workbook, err)
			}
			total.Deleted += deleted
			report(cmd, "%s", cli.Outcome(deleted > 0,
				"revoked "+cli.Plural(deleted, "key")+" of "+workbook, "the workbook "+workbook+" has no keys"))
		}
		for _, id := range ids {
			deleted, err := c.Delete(ctx, id)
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
		return cli.Print(cmd, total)
	})
}

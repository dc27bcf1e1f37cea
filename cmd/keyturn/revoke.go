package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/wire"
)

func newRevokeCommand() *cobra.Command {
	var server serverFlags
	var workbooks []string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "revoke KEY_ID... | --workbook ID",
		Short: "Delete keys, so that every shipped copy stays shut",
		Long: `Delete keys for good. --workbook shop takes every key of shop and of its editions
(shop~2, shop~3); --workbook shop~2 takes that edition alone.`,
		Example: `  keyturn revoke --workbook shop
  keyturn revoke shop:dmZzLnNxbGl0ZQ`,
		RunE: func(cmd *cobra.Command, ids []string) error {
			if (len(ids) == 0) == (len(workbooks) == 0) {
				return usageErrorf("give either key ids or --workbook")
			}
			for _, id := range append(ids, workbooks...) {
				if err := escrow.CheckID(id); err != nil {
					return withStatus(err, exitUsage)
				}
			}
			c, err := server.client()
			if err != nil {
				return err
			}
			var total wire.Deleted
			report := say
			if asJSON {
				report = remark
			}
			for _, workbook := range workbooks {
				deleted, err := c.DeletePrefix(cmd.Context(), workbook)
				if err != nil {
					return fmt.Errorf("revoking %s: %w", workbook, err)
				}
				if total.Deleted += deleted; deleted == 0 {
					report(cmd, "nothing matched: the workbook %s has no keys", workbook)
				} else {
					report(cmd, "revoked %s of %s", plural(deleted, "key"), workbook)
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
			if asJSON {
				return printJSON(cmd, total)
			}
			return nil
		},
	}
	server.add(cmd)
	cmd.Flags().StringArrayVar(&workbooks, "workbook", nil, "revoke every key of the workbook `ID` (repeatable)")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the number of keys revoked as JSON")
	return cmd
}

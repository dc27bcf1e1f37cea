package access

import (
	"net/http"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/release/api"
)

func newUserCommand() *cobra.Command {
	return cli.Group("user", "Block and unblock users",
		newBlockCommand("block", "Shut a user out at once, whatever token it holds", http.MethodPut),
		newBlockCommand("unblock", "Lift a block", http.MethodDelete),
		newBlockedCommand())
}

func newBlockCommand(verb, short, method string) *cobra.Command {
	var server cli.ServerFlags
	var tenant string
	cmd := &cobra.Command{
		Use:     verb + " USER",
		Short:   short,
		Example: "  keyturn user " + verb + " alice --tenant acme",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := server.Client()
			if err != nil {
				return err
			}
			// A user of that name in another tenant is someone else, so say which.
			if tenant == "" {
				var self api.TokenInfo
				if err := c.Do(cmd.Context(), http.MethodGet, "/whoami", nil, &self); err != nil {
					return err
				}
				tenant = self.TenantID
			}
			lifted := api.Deleted{Deleted: 1}
			var answer any
			if method == http.MethodDelete {
				answer = &lifted
			}
			path := "/admin/blocks/" + url.PathEscape(args[0]) + "?tenant_id=" + url.QueryEscape(tenant)
			if err := c.Do(cmd.Context(), method, path, nil, answer); err != nil {
				return err
			}
			if lifted.Deleted == 0 {
				cli.Say(cmd, "nothing matched: %s is not blocked in tenant %s", args[0], tenant)
			} else {
				cli.Say(cmd, "%sed %s in tenant %s", verb, args[0], tenant)
			}
			return nil
		},
	}
	server.Add(cmd)
	cmd.Flags().StringVar(&tenant, "tenant", "", "the user's `TENANT` (default: your own)")
	return cmd
}

func newBlockedCommand() *cobra.Command {
	var server cli.ServerFlags
	cmd := &cobra.Command{
		Use: "blocked", Short: "List blocked users", Example: "  keyturn user blocked", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := server.Client()
			if err != nil {
				return err
			}
			blocks, err := cli.ListAll(cmd.Context(), c, "/admin/blocks", url.Values{},
				func(page api.BlockPage) ([]api.Block, string) { return page.Blocks, page.Next })
			if err != nil {
				return err
			}
			return cli.PrintList(cmd, "blocks", blocks, []string{"USER", "TENANT", "SINCE"},
				func(b api.Block) []any { return []any{b.UserID, b.TenantID, b.BlockedAt} })
		},
	}
	server.Add(cmd)
	cli.JSONFlag(cmd, "the result")
	return cmd
}

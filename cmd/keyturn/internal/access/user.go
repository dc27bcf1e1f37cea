package access

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

func newUserCommand() *cobra.Command {
	return cli.Group("user", "Block and unblock users",
		newBlockCommand("block", "Shut a user out at once, whatever token it holds"),
		newBlockCommand("unblock", "Lift a block"),
		newBlockedCommand())
}

func newBlockCommand(verb, short string) *cobra.Command {
	var user posture.User
	cmd := &cobra.Command{
		Use:     verb + " USER",
		Short:   short,
		Example: "  keyturn user " + verb + " alice --tenant acme",
		Args:    cobra.ExactArgs(1),
	}
	cmd.Flags().StringVar(&user.TenantID, "tenant", "", "the user's `TENANT` (default: your own)")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		// The same name in another tenant is another user, so the output always names the tenant.
		if user.UserID = args[0]; user.TenantID == "" {
			self, err := c.WhoAmI(ctx)
			if err != nil {
				return err
			}
			user.TenantID = self.TenantID
		}
		if verb == "block" {
			if err := c.BlockUser(ctx, user); err != nil {
				return err
			}
			cli.Say(cmd, "blocked %s in tenant %s", user.UserID, user.TenantID)
			if user.UserID == accounts.OperatorName {
				cli.Remark(cmd, "warning: no block covers the operator's token: to end that, give the server another")
			} else if meant := nearUsers(user, knownUsers(ctx, c)); len(meant) > 0 {
				cli.Remark(cmd, "warning: a block covers only that exact name and tenant%s", cli.DidYouMean(meant))
			}
			return nil
		}
		lifted, err := c.UnblockUser(ctx, user)
		if err != nil {
			return err
		}
		if lifted.Deleted > 0 {
			cli.Say(cmd, "unblocked %s in tenant %s", user.UserID, user.TenantID)
		} else {
			cli.Say(cmd, "nothing matched: %s is not blocked in tenant %s%s", user.UserID, user.TenantID,
				cli.DidYouMean(nearUsers(user, blockedUsers(ctx, c))))
		}
		return nil
	})
}

func newBlockedCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "blocked", Short: "List blocked users", Example: "  keyturn user blocked", Args: cobra.NoArgs,
	}
	cli.JSONFlag(cmd, "the result")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		return cli.PrintListing(cmd, "blocks", c.ListBlocks(ctx), []string{"USER", "TENANT", "SINCE"},
			func(b api.Block) []any { return []any{b.UserID, b.TenantID, b.BlockedAt} })
	})
}

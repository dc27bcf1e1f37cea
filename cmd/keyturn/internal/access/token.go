package access

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

func newTokenCommand() *cobra.Command {
	return cli.Group("token", "Issue, list and revoke bearer tokens",
		newTokenCreateCommand(), newTokenListCommand(), newTokenRevokeCommand())
}

func newTokenCreateCommand() *cobra.Command {
	var server cli.ServerFlags
	var request api.TokenRequest
	cmd := &cobra.Command{
		Use:   "create --user U --role R",
		Short: "Issue a token, and print it this once",
		Example: `  keyturn token create --user alice --role client --ttl 30d > alice.token
  keyturn token create --user builder --role engine --tenant acme`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if _, err := posture.ParseRole(request.Role); err != nil {
				return cli.UsageErrorf("--role: %w", err)
			}
			request.TTL = cmd.Flag("ttl").Value.String()
			var issued api.IssuedToken
			if err := server.Call(http.MethodPost, "/admin/tokens", request, &issued); err != nil {
				return err
			}
			if cli.WantsJSON(cmd) {
				return cli.PrintJSON(cmd, issued)
			}
			cli.Say(cmd, "%s", issued.Token)
			return nil
		},
	}
	server.Add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&request.UserID, "user", "", "the `USER` whom the token names")
	flags.StringVar(&request.Role, "role", string(posture.Client), "the `ROLE`: client, engine or admin")
	flags.StringVar(&request.TenantID, "tenant", "", "the user's `TENANT` (default: your own)")
	flags.StringArrayVar(&request.Scopes, "scope", nil, "a `SCOPE` that the token holds (repeatable)")
	cli.DurationVar(flags, new(time.Duration), "ttl", "", "expire after `D`, such as 24h or 30d (default: never)")
	cli.JSONFlag(cmd, "the token and its id")
	_ = cmd.MarkFlagRequired("user")
	_ = cmd.RegisterFlagCompletionFunc("role", cobra.FixedCompletions([]string{"client", "engine", "admin"}, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func newTokenListCommand() *cobra.Command {
	var server cli.ServerFlags
	cmd := &cobra.Command{
		Use: "list", Short: "List issued tokens by id", Example: "  keyturn token list", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := server.Client()
			if err != nil {
				return err
			}
			tokens, err := cli.ListAll(cmd.Context(), c, "/admin/tokens", url.Values{},
				func(page api.TokenPage) ([]api.TokenInfo, string) { return page.Tokens, page.Next })
			if err != nil {
				return err
			}
			return cli.PrintList(cmd, "tokens", tokens, []string{"ID", "USER", "TENANT", "ROLE", "SCOPES", "EXPIRES"},
				func(t api.TokenInfo) []any {
					return []any{t.ID, t.UserID, t.TenantID, t.Role, strings.Join(t.Scopes, " "), t.ExpiresAt}
				})
		},
	}
	server.Add(cmd)
	cli.JSONFlag(cmd, "the result")
	return cmd
}

func newTokenRevokeCommand() *cobra.Command {
	var server cli.ServerFlags
	cmd := &cobra.Command{
		Use:     "revoke ID...",
		Short:   "Revoke tokens at once",
		Long:    "Revoke tokens at once. A token's id is listed by keyturn token list, and is the part between its two underscores.",
		Example: "  keyturn token revoke 4xq7m2kzt5wb3hde",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, ids []string) error {
			c, err := server.Client()
			if err != nil {
				return err
			}
			for i, id := range ids {
				// A whole token given by mistake is kept out of the URL and the output.
				if own, ok := accounts.TokenID(id); ok {
					id = own
				}
				var answer api.Deleted
				if err := c.Do(cmd.Context(), http.MethodDelete, "/admin/tokens/"+url.PathEscape(id), nil, &answer); err != nil {
					return err
				}
				if answer.Deleted == 0 {
					cli.Say(cmd, "nothing matched: argument %d is the id of no issued token", i+1)
				} else {
					cli.Say(cmd, "revoked the token %s", id)
				}
			}
			return nil
		},
	}
	server.Add(cmd)
	return cmd
}

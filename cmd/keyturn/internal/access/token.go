package access

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

func newTokenCommand() *cobra.Command {
	return cli.Group("token", "Issue, list and revoke bearer tokens",
		newTokenCreateCommand(), newTokenListCommand(), newTokenRevokeCommand())
}

func newTokenCreateCommand() *cobra.Command {
	var request api.TokenRequest
	cmd := &cobra.Command{
		Use:   "create --user USER",
		Short: "Issue a token, and print it this once",
		Example: `  keyturn token create --user alice --role client --ttl 30d > alice.token
  keyturn token create --user builder --role engine --tenant acme`,
		Args: cobra.NoArgs,
	}
	flags := cmd.Flags()
	flags.StringVar(&request.UserID, "user", "", "the `USER` whom the token names")
	flags.StringVar(&request.Role, "role", string(posture.Client), "the `ROLE`: client, engine or admin")
	flags.StringVar(&request.TenantID, "tenant", "", "the user's `TENANT` (default: your own)")
	flags.StringArrayVar(&request.Scopes, "scope", nil, "a `SCOPE` that the token holds (repeatable)")
	cli.DurationVar(flags, new(time.Duration), "ttl", "", "expire after `D`, such as 24h or 30d (default: never)")
	cli.JSONFlag(cmd, "the token and its id")
	_ = cmd.MarkFlagRequired("user")
	_ = cmd.RegisterFlagCompletionFunc("role",
		cobra.FixedCompletions([]string{"client", "engine", "admin"}, cobra.ShellCompDirectiveNoFileComp))
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		if _, err := posture.ParseRole(request.Role); err != nil {
			return cli.UsageErrorf("--role: %w", err)
		}
		request.TTL = cmd.Flag("ttl").Value.String()
		issued, err := c.IssueToken(ctx, request)
		if err != nil {
			return err
		}
		cli.WarnOfSpaces(cmd, "user", request.UserID)
		cli.WarnOfSpaces(cmd, "tenant", request.TenantID)
		cli.WarnOfSpaces(cmd, "scope", request.Scopes...)
		cli.WarnOfMinutes(cmd, "ttl")
		return cli.Print(cmd, issued, issued.Token)
	})
}

func newTokenListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "list", Short: "List issued tokens by id", Example: "  keyturn token list", Args: cobra.NoArgs,
	}
	cli.JSONFlag(cmd, "the result")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		headings := []string{"ID", "USER", "TENANT", "ROLE", "SCOPES", "EXPIRES"}
		return cli.PrintListing(cmd, "tokens", c.ListTokens(ctx), headings, func(t api.TokenInfo) []any {
			return []any{t.ID, t.UserID, t.TenantID, t.Role, strings.Join(t.Scopes, " "), t.ExpiresAt}
		})
	})
}

func newTokenRevokeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "revoke ID...",
		Short: "Revoke tokens at once",
		Long: "Revoke tokens at once. A token's id is listed by keyturn token list, " +
			"and is the part between its two underscores.",
		Example: "  keyturn token revoke 4xq7m2kzt5wb3hde",
		Args:    cobra.MinimumNArgs(1),
	}
	mustMatch := cmd.Flags().Bool("must-match", false,
		"exit with status 1 if any argument matches no token, after revoking the others")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, ids []string) error {
		var unmatched []int
		for i, id := range ids {
			// A whole token given by mistake is kept out of the URL and the output.
			if own, ok := accounts.TokenID(id); ok {
				id = own
			}
			answer, err := c.RevokeToken(ctx, id)
			if err != nil {
				return err
			}
			if ids[i] = id; answer.Deleted > 0 {
				cli.Say(cmd, "revoked the token %s", id)
			} else {
				unmatched = append(unmatched, i)
			}
		}
		if len(unmatched) == 0 {
			return nil
		}
		tokens, _ := client.Collect(c.ListTokens(ctx)) // only for the hint
		for _, i := range unmatched {
			cli.Say(cmd, "nothing matched: argument %d is the id of no issued token%s",
				i+1, suggestTokens(ids[i], tokens))
		}
		if *mustMatch {
			return errors.New("--must-match: an argument matched no token")
		}
		return nil
	})
}

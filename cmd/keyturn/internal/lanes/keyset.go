package lanes

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/text/timespan"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

// unixOr reads Unix seconds, which is how events are dated, or else any time that other does.
func unixOr(other func(string, time.Time) (time.Time, error), text string) (time.Time, error) {
	if seconds, err := strconv.ParseInt(text, 10, 64); err == nil {
		// 2030 and 20300101 are meant as dates, and as seconds would be in the early 1970s.
		if seconds > 0 && seconds <= 9999_12_31 {
			return time.Time{}, fmt.Errorf("%d could be a date or Unix seconds: write it like 2027-01-31 or "+
				"2027-01-31T09:00:00Z", seconds)
		}
		return time.Unix(seconds, 0), nil
	}
	return other(text, time.Now())
}

func newKeysetAddCommand() *cobra.Command {
	var request api.NewKeyset
	var from string
	cmd := &cobra.Command{
		Use:   "add ID",
		Short: "Rotate to a new keyset, now or at a later time",
		Example: `  keyturn keyset add spring
  keyturn keyset add 2028 --active-from 2028-01-01 --key-binding KEY_2028 --salt-binding SALT_2028`,
		Args: cobra.ExactArgs(1),
	}
	flags := cmd.Flags()
	flags.StringVar(&from, "active-from", "",
		"start at `TIME`: 30d, a date, RFC 3339 or Unix seconds (default: now, or just after the latest event)")
	flags.StringVar(&request.KeyBinding, "key-binding", "",
		"take the key from the server's KEYTURN_BINDING_`NAME` (default: make and store one)")
	flags.StringVar(&request.SaltBinding, "salt-binding", "",
		"take the salt from the server's KEYTURN_BINDING_`NAME` (default: make and store one)")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		if request.KeysetID = args[0]; from != "" {
			moment, err := unixOr(timespan.Future, from)
			if err != nil {
				return cli.UsageErrorf("--active-from: %w", err)
			}
			request.ActiveFrom = new(moment.Unix())
		}
		added, err := c.AddKeyset(ctx, request)
		if err != nil {
			return err
		}
		start := time.Unix(added.ActiveFrom, 0).UTC().Format(time.RFC3339)
		return cli.Print(cmd, added, "added the keyset "+added.KeysetID+", active from "+start)
	})
}

func newKeysetListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "list", Short: "List the schedule", Example: "  keyturn keyset list", Args: cobra.NoArgs,
	}
	cli.JSONFlag(cmd, "the result")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		schedule, err := c.Keysets(ctx)
		if err != nil {
			return err
		}
		headings := []string{"KEYSET", "ACTIVE FROM", "KEY", "SALT", "IN USE", "PROBLEM"}
		return cli.PrintList(cmd, "keysets", schedule.Keysets, headings, func(k api.Keyset) []any {
			key, salt := cmp.Or(k.KeyBinding, "stored"), cmp.Or(k.SaltBinding, "stored")
			return []any{k.KeysetID, time.Unix(k.ActiveFrom, 0), key, salt, k.InUse, k.Problem}
		})
	})
}

func newKeysetRemoveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "remove ID", Short: "Take a keyset that no event uses off the schedule",
		Example: "  keyturn keyset remove 2028", Args: cobra.ExactArgs(1),
	}
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		answer, err := c.RemoveKeyset(ctx, args[0])
		if err != nil {
			return err
		}
		return cli.Print(cmd, answer,
			cli.Outcome(answer.Deleted > 0, "removed the keyset "+args[0], "there is no keyset "+args[0]))
	})
}

package lanes

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/text/timespan"
	"github.com/keyturn/keyturn/release/api"
)

func newKeysetCommand() *cobra.Command {
	return cli.Group("keyset", "Manage the schedule from which events' keys are derived",
		newKeysetAddCommand(), newKeysetListCommand(), newKeysetRemoveCommand())
}

// unixOr reads Unix seconds, which is how events are dated, or else any time that other does.
func unixOr(other func(string, time.Time) (time.Time, error), text string) (time.Time, error) {
	if seconds, err := strconv.ParseInt(text, 10, 64); err == nil {
		// 2030 and 20300101 are meant as dates, and as seconds would be in the early 1970s.
		if seconds > 0 && seconds <= 9999_12_31 {
			return time.Time{}, fmt.Errorf("%d could be a date or Unix seconds: write it like 2027-01-31 or 2027-01-31T09:00:00Z", seconds)
		}
		return time.Unix(seconds, 0), nil
	}
	return other(text, time.Now())
}

func newKeysetAddCommand() *cobra.Command {
	var server cli.ServerFlags
	var request api.NewKeyset
	var from string
	cmd := &cobra.Command{
		Use:   "add ID",
		Short: "Rotate to a new keyset, now or at a later time",
		Example: `  keyturn keyset add spring
  keyturn keyset add 2028 --active-from 2028-01-01 --key-binding KEY_2028 --salt-binding SALT_2028`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if request.KeysetID = args[0]; from != "" {
				moment, err := unixOr(timespan.Future, from)
				if err != nil {
					return cli.UsageErrorf("--active-from: %w", err)
				}
				request.ActiveFrom = new(moment.Unix())
			}
			var added api.Keyset
			if err := server.Call(http.MethodPost, "/admin/keysets", request, &added); err != nil {
				return err
			}
			cli.Say(cmd, "added the keyset %s, active from %s", added.KeysetID, time.Unix(added.ActiveFrom, 0).UTC().Format(time.RFC3339))
			return nil
		},
	}
	server.Add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&from, "active-from", "", "start at `TIME`: 30d, a date, RFC 3339 or Unix seconds (default: as soon as no event is in the way)")
	flags.StringVar(&request.KeyBinding, "key-binding", "", "take the key from the server's KEYTURN_BINDING_`NAME` (default: make and store one)")
	flags.StringVar(&request.SaltBinding, "salt-binding", "", "take the salt from the server's KEYTURN_BINDING_`NAME` (default: make and store one)")
	return cmd
}

func newKeysetListCommand() *cobra.Command {
	var server cli.ServerFlags
	cmd := &cobra.Command{
		Use: "list", Short: "List the schedule", Example: "  keyturn keyset list", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var schedule api.Schedule
			if err := server.Call(http.MethodGet, "/admin/keysets", nil, &schedule); err != nil {
				return err
			}
			return cli.PrintList(cmd, "keysets", schedule.Keysets, []string{"KEYSET", "ACTIVE FROM", "KEY", "SALT", "IN USE", "PROBLEM"},
				func(k api.Keyset) []any {
					return []any{k.KeysetID, time.Unix(k.ActiveFrom, 0), cmp.Or(k.KeyBinding, "stored"), cmp.Or(k.SaltBinding, "stored"), k.InUse, k.Problem}
				})
		},
	}
	server.Add(cmd)
	cli.JSONFlag(cmd, "the result")
	return cmd
}

func newKeysetRemoveCommand() *cobra.Command {
	var server cli.ServerFlags
	cmd := &cobra.Command{
		Use: "remove ID", Short: "Take a keyset that no event uses off the schedule", Example: "  keyturn keyset remove 2028", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			var answer api.Deleted
			if err := server.Call(http.MethodDelete, "/admin/keysets/"+url.PathEscape(args[0]), nil, &answer); err != nil {
				return err
			}
			if answer.Deleted == 0 {
				cli.Say(cmd, "nothing matched: there is no keyset %s", args[0])
			} else {
				cli.Say(cmd, "removed the keyset %s", args[0])
			}
			return nil
		},
	}
	server.Add(cmd)
	return cmd
}

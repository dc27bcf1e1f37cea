package lanes

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

// withUserFilter gives cmd the flags that select users, and run as its work.
func withUserFilter(
	cmd *cobra.Command, run func(*cobra.Command, *client.Client, client.UserFilter, []string) error,
) *cobra.Command {
	user := cmd.Flags().String("user", "", "only those of `USER`")
	tenant := cmd.Flags().String("tenant", "", "only those in `TENANT` (default with --user: your own)")
	cli.JSONFlag(cmd, "the result")
	return cli.WithClient(cmd, func(_ context.Context, c *client.Client, args []string) error {
		var users client.UserFilter
		if cmd.Flags().Changed("user") {
			users.UserID = user
		}
		if cmd.Flags().Changed("tenant") {
			users.TenantID = tenant
		}
		return run(cmd, c, users, args)
	})
}

func newBlobStreamsCommand() *cobra.Command {
	return cli.Group("streams", "List and close the key streams on one node",
		withUserFilter(&cobra.Command{
			Use: "list", Short: "List open key streams, newest first",
			Example: "  keyturn blob streams list --user alice", Args: cobra.NoArgs,
		}, listStreams),
		withUserFilter(&cobra.Command{
			Use: "close ID | --user USER", Short: "Close key streams",
			Example: "  keyturn blob streams close --user alice", Args: cobra.MaximumNArgs(1),
			Long: "Close key streams. Their tokens can open others: to keep a user out, on every node,\n" +
				"revoke the token or block the user.",
		}, closeStreams))
}

func listStreams(cmd *cobra.Command, c *client.Client, users client.UserFilter, _ []string) error {
	answer, err := c.Streams(cmd.Context(), users)
	if err != nil {
		return err
	}
	if !answer.Listening {
		cli.Remark(cmd, "the server is not serving cdn/keys/v1; --quic-listen turns it on")
	}
	if answer.Total > len(answer.Streams) {
		cli.Remark(cmd, "the newest %d of %d streams; --user narrows the list", len(answer.Streams), answer.Total)
	}
	headings := []string{"ID", "USER", "TENANT", "ADDRESS", "OPENED", "ENVELOPES", "NODE"}
	return cli.PrintList(cmd, "streams", answer.Streams, headings, func(s api.Stream) []any {
		return []any{s.ID, s.UserID, s.TenantID, s.Address, s.OpenedAt, s.Envelopes, s.NodeID}
	})
}

func closeStreams(cmd *cobra.Command, c *client.Client, users client.UserFilter, ids []string) (err error) {
	var answer api.Closed
	switch {
	case len(ids) == 1 && ids[0] != "" && users == client.UserFilter{}:
		answer, err = c.CloseStream(cmd.Context(), ids[0])
	case len(ids) == 0 && users.UserID != nil:
		answer, err = c.CloseStreams(cmd.Context(), users)
	default:
		err = cli.UsageErrorf("give either a stream's id or --user")
	}
	if err != nil {
		return err
	}
	return cli.Print(cmd, answer,
		cli.Outcome(answer.Closed > 0, "closed "+cli.Plural(answer.Closed, "stream"), "this node has no such stream"))
}

func newBlobDevicesCommand() *cobra.Command {
	return cli.Group("devices", "List and free the devices that hold leases",
		withUserFilter(&cobra.Command{
			Use: "list", Short: "List devices", Example: "  keyturn blob devices list --user alice", Args: cobra.NoArgs,
		}, listDevices),
		withUserFilter(&cobra.Command{
			Use: "free DID", Short: "Take a device off its user's count, and revoke its leases when they check in",
			Example: "  keyturn blob devices free did:key:z6Mk… --user alice", Args: cobra.ExactArgs(1),
		}, freeDevice))
}

func listDevices(cmd *cobra.Command, c *client.Client, users client.UserFilter, _ []string) error {
	devices := c.ListDevices(cmd.Context(), users)
	return cli.PrintListing(cmd, "devices", devices, []string{"DEVICE", "USER", "TENANT", "ENROLLED", "LAST LEASE"},
		func(d api.Device) []any { return []any{d.DeviceID, d.UserID, d.TenantID, d.EnrolledAt, d.LeasedAt} })
}

func freeDevice(cmd *cobra.Command, c *client.Client, users client.UserFilter, args []string) error {
	id, err := parseNodeID(args[0])
	if err != nil {
		return cli.UsageErrorf("the device's id: %w", err)
	}
	answer, err := c.FreeDevice(cmd.Context(), bridge.DID(id), users)
	if err != nil {
		return err
	}
	return cli.Print(cmd, answer, cli.Outcome(answer.Freed > 0,
		"freed the device for "+cli.Plural(answer.Freed, "user"), "no such device holds a place"))
}

func newBlobReplaceRootCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replace-root",
		Short: "Withdraw all epoch keys, and derive new ones from a new root",
		Long: `Withdraw all epoch keys on every node, and derive new ones from a new root. Do it
if a server's memory may have been read. Streams stay open and plays go on.
The key that encrypts the store is another matter: see keyturn rotate-root.`,
		Example: "  keyturn blob replace-root",
		Args:    cobra.NoArgs,
	}
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		if err := c.ReplaceEpochRoot(ctx); err != nil {
			return err
		}
		return cli.Print(cmd, nil, "replaced the root of the epoch keys")
	})
}

func newBlobListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "list", Short: "List the catalog of blobs", Example: "  keyturn blob list --json", Args: cobra.NoArgs,
	}
	cli.JSONFlag(cmd, "the result")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		headings := []string{"HASH", "BUCKET", "KEY", "SIZE", "TYPE", "NAME"}
		return cli.PrintListing(cmd, "blobs", c.ListBlobs(ctx), headings, func(b api.Blob) []any {
			if b.Key == b.Hash {
				b.Key = "(hash)"
			}
			return []any{b.Hash, b.Bucket, b.Key, b.Size, b.ContentType, b.Name}
		})
	})
}

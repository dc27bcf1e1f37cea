package lanes

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

// A blobAdmin is an admin's command about the streams or the devices of some users.
type blobAdmin struct {
	cmd    *cobra.Command
	client *client.Client
	users  client.UserFilter
}

// withBlobAdmin gives cmd the flags that select users, and run as its work.
func withBlobAdmin(cmd *cobra.Command, run func(blobAdmin, []string) error) *cobra.Command {
	user := cmd.Flags().String("user", "", "only those of `USER`")
	tenant := cmd.Flags().String("tenant", "", "only those in `TENANT` (default with --user: your own)")
	cli.JSONFlag(cmd, "the result")
	return cli.WithClient(cmd, func(_ context.Context, c *client.Client, args []string) error {
		admin := blobAdmin{cmd: cmd, client: c}
		if cmd.Flags().Changed("user") {
			admin.users.UserID = user
		}
		if cmd.Flags().Changed("tenant") {
			admin.users.TenantID = tenant
		}
		return run(admin, args)
	})
}

func newBlobStreamsCommand() *cobra.Command {
	return cli.Group("streams", "List and close the key streams on one node",
		withBlobAdmin(&cobra.Command{
			Use: "list", Short: "List open key streams, newest first",
			Example: "  keyturn blob streams list --user alice", Args: cobra.NoArgs,
		}, blobAdmin.listStreams),
		withBlobAdmin(&cobra.Command{
			Use: "close ID | --user USER", Short: "Close key streams",
			Example: "  keyturn blob streams close --user alice", Args: cobra.MaximumNArgs(1),
			Long: "Close key streams. Their tokens can open others: to keep a user out, on every node,\n" +
				"revoke the token or block the user.",
		}, blobAdmin.closeStreams))
}

func (a blobAdmin) listStreams([]string) error {
	answer, err := a.client.Streams(a.cmd.Context(), a.users)
	if err != nil {
		return err
	}
	if !answer.Listening {
		cli.Remark(a.cmd, "the server is not serving cdn/keys/v1; --quic-listen turns it on")
	}
	if answer.Total > len(answer.Streams) {
		cli.Remark(a.cmd, "the newest %d of %d streams; --user narrows the list", len(answer.Streams), answer.Total)
	}
	headings := []string{"ID", "USER", "TENANT", "ADDRESS", "OPENED", "ENVELOPES", "NODE"}
	return cli.PrintList(a.cmd, "streams", answer.Streams, headings, func(s api.Stream) []any {
		return []any{s.ID, s.UserID, s.TenantID, s.Address, s.OpenedAt, s.Envelopes, s.NodeID}
	})
}

func (a blobAdmin) closeStreams(ids []string) (err error) {
	var answer api.Closed
	switch {
	case len(ids) == 1 && ids[0] != "" && a.users == client.UserFilter{}:
		answer, err = a.client.CloseStream(a.cmd.Context(), ids[0])
	case len(ids) == 0 && a.users.UserID != nil:
		answer, err = a.client.CloseStreams(a.cmd.Context(), a.users)
	default:
		err = cli.UsageErrorf("give either a stream's id or --user")
	}
	if err != nil {
		return err
	}
	return cli.Print(a.cmd, answer,
		cli.Outcome(answer.Closed > 0, "closed "+cli.Plural(answer.Closed, "stream"), "this node has no such stream"))
}

func newBlobDevicesCommand() *cobra.Command {
	return cli.Group("devices", "List and free the devices that hold leases",
		withBlobAdmin(&cobra.Command{
			Use: "list", Short: "List devices", Example: "  keyturn blob devices list --user alice", Args: cobra.NoArgs,
		}, blobAdmin.listDevices),
		withBlobAdmin(&cobra.Command{
			Use: "free DID", Short: "Give a device's place back; its leases are revoked when they check in",
			Example: "  keyturn blob devices free did:key:z6Mk… --user alice", Args: cobra.ExactArgs(1),
		}, blobAdmin.freeDevice))
}

func (a blobAdmin) listDevices([]string) error {
	devices := a.client.ListDevices(a.cmd.Context(), a.users)
	return cli.PrintListing(a.cmd, "devices", devices, []string{"DEVICE", "USER", "TENANT", "ENROLLED", "LAST LEASE"},
		func(d api.Device) []any { return []any{d.DeviceID, d.UserID, d.TenantID, d.EnrolledAt, d.LeasedAt} })
}

func (a blobAdmin) freeDevice(args []string) error {
	id, err := parseNodeID(args[0])
	if err != nil {
		return cli.UsageErrorf("the device's id: %w", err)
	}
	answer, err := a.client.FreeDevice(a.cmd.Context(), bridge.DID(id), a.users)
	if err != nil {
		return err
	}
	return cli.Print(a.cmd, answer, cli.Outcome(answer.Freed > 0,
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

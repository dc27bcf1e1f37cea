package lanes

import (
	"net/http"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

// A blobAdmin is one run of an admin's command about some users.
type blobAdmin struct {
	cmd    *cobra.Command
	client *client.Client
	query  url.Values
}

// withBlobAdmin gives cmd the flags that select users, and run as its work.
func withBlobAdmin(cmd *cobra.Command, run func(a blobAdmin, args []string) error) *cobra.Command {
	var server cli.ServerFlags
	server.Add(cmd)
	flags := cmd.Flags()
	flags.String("user", "", "only those of `USER`")
	flags.String("tenant", "", "only those in `TENANT` (default with --user: your own)")
	cli.JSONFlag(cmd, "the result")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := server.Client()
		if err != nil {
			return err
		}
		query := url.Values{}
		for _, name := range []string{"user", "tenant"} {
			if flags.Changed(name) {
				query.Set(name+"_id", flags.Lookup(name).Value.String())
			}
		}
		return run(blobAdmin{cmd, c, query}, args)
	}
	return cmd
}

func (a blobAdmin) do(method, path string, answer any) error {
	return a.client.Do(a.cmd.Context(), method, path+"?"+a.query.Encode(), nil, answer)
}

func (a blobAdmin) report(answer any, matched int, done, whyNone string) error {
	if cli.WantsJSON(a.cmd) {
		return cli.PrintJSON(a.cmd, answer)
	}
	if matched == 0 {
		done = "nothing matched: " + whyNone
	}
	cli.Say(a.cmd, "%s", done)
	return nil
}

func newBlobStreamsCommand() *cobra.Command {
	return cli.Group("streams", "List and close the key streams on one node",
		withBlobAdmin(&cobra.Command{
			Use: "list", Short: "List open key streams, newest first", Example: "  keyturn blob streams list --user alice", Args: cobra.NoArgs,
		}, blobAdmin.listStreams),
		withBlobAdmin(&cobra.Command{
			Use: "close ID | --user USER", Short: "Close key streams", Example: "  keyturn blob streams close --user alice", Args: cobra.MaximumNArgs(1),
			Long: "Close key streams. Their tokens can open others: to keep a user out, on every node,\nrevoke the token or block the user.",
		}, blobAdmin.closeStreams))
}

func (a blobAdmin) listStreams([]string) error {
	var answer api.Streams
	a.query.Set("limit", "1000")
	if err := a.do(http.MethodGet, "/admin/streams", &answer); err != nil {
		return err
	}
	if !answer.Listening {
		cli.Remark(a.cmd, "the server is not serving cdn/keys/v1; --quic-listen turns it on")
	}
	if answer.Total > len(answer.Streams) {
		cli.Remark(a.cmd, "the newest %d of %d streams; --user narrows the list", len(answer.Streams), answer.Total)
	}
	return cli.PrintList(a.cmd, "streams", answer.Streams, []string{"ID", "USER", "TENANT", "ADDRESS", "OPENED", "ENVELOPES", "NODE"},
		func(s api.Stream) []any {
			return []any{s.ID, s.UserID, s.TenantID, s.Address, s.OpenedAt, s.Envelopes, s.NodeID}
		})
}

func (a blobAdmin) closeStreams(ids []string) error {
	path := "/admin/streams"
	if len(ids) == 1 && ids[0] != "" && len(a.query) == 0 {
		path += "/" + url.PathEscape(ids[0])
	} else if len(ids) == 1 || !a.query.Has("user_id") {
		return cli.UsageErrorf("give either a stream's id or --user")
	}
	var answer api.Closed
	if err := a.do(http.MethodDelete, path, &answer); err != nil {
		return err
	}
	return a.report(answer, answer.Closed, "closed "+cli.Plural(answer.Closed, "stream"), "this node has no such stream")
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
	devices, err := cli.ListAll(a.cmd.Context(), a.client, "/admin/devices", a.query,
		func(page api.DevicePage) ([]api.Device, string) { return page.Devices, page.Next })
	if err != nil {
		return err
	}
	return cli.PrintList(a.cmd, "devices", devices, []string{"DEVICE", "USER", "TENANT", "ENROLLED", "LAST LEASE"},
		func(d api.Device) []any {
			return []any{d.DeviceID, d.UserID, d.TenantID, d.EnrolledAt, d.LeasedAt}
		})
}

func (a blobAdmin) freeDevice(args []string) error {
	id, err := parseNodeID(args[0])
	if err != nil {
		return cli.UsageErrorf("the device's id: %w", err)
	}
	var answer api.Freed
	if err := a.do(http.MethodDelete, "/admin/devices/"+bridge.DID(id), &answer); err != nil {
		return err
	}
	return a.report(answer, answer.Freed, "freed the device for "+cli.Plural(answer.Freed, "user"), "no such device holds a place")
}

func newBlobReplaceRootCommand() *cobra.Command {
	var server cli.ServerFlags
	cmd := &cobra.Command{
		Use:   "replace-root",
		Short: "Withdraw all epoch keys, and derive new ones from a new root",
		Long: `Withdraw all epoch keys on every node, and derive new ones from a new root. Do it
if a server's memory may have been read. Streams stay open and plays go on.
The key that encrypts the store is another matter: see keyturn rotate-root.`,
		Example: "  keyturn blob replace-root",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := server.Call(http.MethodPost, "/admin/epoch/root", nil, nil); err != nil {
				return err
			}
			cli.Say(cmd, "replaced the root of the epoch keys")
			return nil
		},
	}
	server.Add(cmd)
	return cmd
}

package lanes

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

func newHLSURLCommand() *cobra.Command {
	var request api.HLSTicketRequest
	var ttl time.Duration
	cmd := &cobra.Command{
		Use:   "url W",
		Short: "Print a playlist URL for a player that sends no header",
		Long: `Print a URL that plays the latest film of a workbook as you, in ffmpeg, VLC or iOS. It holds
a ticket for that one edition: whoever has the URL plays in your name until it
expires. The policy, a block and a revocation of your token are checked at every key.`,
		Example: `  ffplay "$(keyturn hls url film)"`,
		Args:    cobra.ExactArgs(1),
	}
	cli.DurationVar(cmd.Flags(), &ttl, "ttl", "6h",
		"let the URL work for `D`: at most 7d, and no longer than your token")
	cmd.Flags().StringVar(&request.Playlist, "playlist", "", "play the playlist at `PATH`, in place of the main one")
	cli.JSONFlag(cmd, "the URL, its edition and its expiry")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		request.Workbook, request.TTL = args[0], ttl.String()
		ticket, err := c.HLSTicket(ctx, request)
		if err != nil {
			return cli.HintIf(err, client.ErrNotFound, "the workbook has no film, or it is revoked, or not for you")
		}
		server, err := cli.PublicURL(cmd, c)
		if err != nil {
			return err
		}
		// The minute allows for clocks that differ.
		if time.Until(ticket.ExpiresAt) < ttl-time.Minute {
			cli.Remark(cmd, "warning: the URL ends with your token, at %s", ticket.ExpiresAt.Format(time.RFC3339))
		}
		url := server + ticket.Path
		report := map[string]any{"url": url, "edition": ticket.Edition, "expires_at": ticket.ExpiresAt}
		return cli.Print(cmd, report, url)
	})
}

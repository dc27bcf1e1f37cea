// Package lanes is the commands for age identities, HLS, blobs, events and DCA pages.
package lanes

import (
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
)

// Commands returns them in the order of the help.
func Commands() []*cobra.Command {
	return []*cobra.Command{
		newAgeCommand(),
		cli.Group("hls", "Seal video and audio that ordinary players play", newHLSSealCommand(), newHLSURLCommand()),
		cli.Group("blob", "Encrypt media for a CDN, and play it online or under a lease",
			newBlobIngestCommand(), newBlobListCommand(), newBlobPlayCommand(), newBlobLeaseCommand(),
			newBlobCheckInCommand(), newBlobStreamsCommand(), newBlobDevicesCommand(), newBlobReplaceRootCommand()),
		cli.Group("event", "Seal, open and revoke content whose key is derived from its event's time",
			newEventSealCommand(), newEventOpenCommand(), newEventRevokeCommand()),
		cli.Group("keyset", "Manage the schedule from which events' keys are derived",
			newKeysetAddCommand(), newKeysetListCommand(), newKeysetRemoveCommand()),
		cli.Group("dca", "Gate articles in static pages, with Delegated Content Access",
			newDCAKeygenCommand(), newDCARenderCommand(), newDCAUnlockCommand(),
			newDCAShareCommand(), newDCARevokeCommand()),
	}
}

// Package lanes is the commands for blobs, events and DCA pages.
package lanes

import "github.com/spf13/cobra"

// Commands returns them in the order of the help.
func Commands() []*cobra.Command {
	return []*cobra.Command{newBlobCommand(), newEventCommand(), newKeysetCommand(), newDCACommand()}
}

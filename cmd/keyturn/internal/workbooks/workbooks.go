// Package workbooks is the commands that seal, open and revoke workbooks.
package workbooks

import "github.com/spf13/cobra"

// Commands returns them in the order of the help.
func Commands() []*cobra.Command {
	return []*cobra.Command{
		newSealCommand(), newOpenCommand(), newCatCommand(), newInspectCommand(), newPublishCommand(),
		newShareCommand(), newUnshareCommand(),
		newRevokeCommand(), newSuspendCommand(), newResumeCommand(), newKeysCommand(), newReadersCommand(),
	}
}

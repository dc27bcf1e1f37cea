// Package cli is what all commands share: finding the server, common flags, output and exit statuses.
package cli

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/internal/text/plain"
)

// Run executes the command that args name, prints its failure if it fails, and returns the exit status.
func Run(ctx context.Context, root *cobra.Command, args []string) int {
	markRunErrors(root)
	root.SetArgs(args)
	results := &checkedWriter{Writer: os.Stdout}
	root.SetOut(results)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil && results.err != nil {
		err = runError{fmt.Errorf("the command ran, but its result was not printed: %w", results.err)}
	}
	if err == nil {
		return 0
	}
	status, hint := explainFailure(cmd, err)
	message, hint := hidePasted(err.Error(), hint)
	for i, line := range strings.Split(strings.TrimSpace(message), "\n") {
		// Indented, so that a name with a line break cannot pass for a message of ours.
		lead := "  "
		if i == 0 {
			lead = "keyturn: "
		}
		fmt.Fprintln(os.Stderr, lead+plain.Line(strings.ReplaceAll(line, "\t", "  ")))
	}
	if hint != "" {
		fmt.Fprintln(os.Stderr, "hint:", plain.Line(hint))
	}
	return status
}

// Command keyturn is a content-key escrow: the server, and the tools that seal,
// open and revoke against it. Run "keyturn --help".
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/internal/plain"
	"github.com/keyturn/keyturn/internal/version"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal lets a command clean up; a second ends it at once.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args[1:]))
}

func run(ctx context.Context, args []string) int {
	root := newRootCommand()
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

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "keyturn",
		Short: "Seal content, escrow its keys, and revoke every copy at once",
		Example: `  keyturn serve                                  # in one terminal
  keyturn seal ./shop --id shop -o shop.wbundle  # in another
  keyturn open shop.wbundle -o opened
  keyturn revoke --workbook shop`,
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	cobra.EnableCommandSorting = false
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Workbooks", newSealCommand(), newOpenCommand(), newInspectCommand(), newPublishCommand(), newRevokeCommand(), newKeysCommand())
	group("Access", newTokenCommand(), newUserCommand(), newPolicyCommand(), newIdentityCommand(), newGrantCommand(), newUngrantCommand())
	group("Other lanes", newBlobCommand(), newEventCommand(), newKeysetCommand(), newDCACommand())
	group("Server", newServeCommand(), newAuditCommand(), newBackupCommand(), newRestoreCommand(), newRotateRootCommand())
	root.AddCommand(newVersionCommand())
	markRunErrors(root)
	return root
}

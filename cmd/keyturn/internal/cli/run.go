// Package cli is what keyturn's commands share: flags, the client, printing and exit statuses.
//
// A command is a [cobra.Command], listed in the Commands function of its group's
// package. This one asks the server and prints the answer:
//
//	func newWhoAmICommand() *cobra.Command {
//		cmd := &cobra.Command{Use: "whoami", Short: "Print your name", Example: "  keyturn whoami"}
//		cli.JSONFlag(cmd, "the result")
//		return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
//			self, err := c.WhoAmI(ctx)
//			if err != nil {
//				return err
//			}
//			return cli.Print(cmd, self, "you are "+self.UserID)
//		})
//	}
//
// Flags: [WithClient] adds the flags that find the server. A command that needs
// the server only sometimes holds [ServerFlags] itself, and code with no flags
// calls [Connect]. [PolicyFlags],
// [KeyFlags], [DurationVar] and [JSONFlag] declare the other flags that recur.
//
// Results: print with [Print], [PrintList] or [PrintListing], or with [Say] in a
// command that has no --json. Anything else goes to standard error with [Remark].
// All of them keep users' text from acting on a terminal. Write the file that -o
// names with [Output].
//
// Failures: return the error, and [Run] prints it. [Explain] chooses the exit
// status and a hint from its cause. Use [UsageErrorf] for a bad argument, and
// [WithHint] or [HintIf] where the command knows a better next step.
//
// Then run "go test ./cmd/keyturn -update" to rewrite docs/reference/cli.md.
package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/internal/text/plain"
	"github.com/keyturn/keyturn/internal/text/redact"
)

// Group returns a command that only holds others.
func Group(name, short string, commands ...*cobra.Command) *cobra.Command {
	group := &cobra.Command{Use: name, Short: short}
	group.AddCommand(commands...)
	return group
}

// Run executes the command that args name, prints its failure if it fails, and returns the exit status.
func Run(ctx context.Context, root *cobra.Command, args []string) int {
	started := false
	prepare(root, &started)
	root.SetArgs(args)
	root.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return config.ExplainValue(err) })
	results := &checkedWriter{Writer: os.Stdout}
	root.SetOut(results)
	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err != nil && !started:
		// Until a command's own work starts, an error is cobra's, about arguments and flags.
		err = WithStatus(err, ExitUsage)
	case err == nil && results.err != nil:
		err = fmt.Errorf("the command ran, but its result was not printed: %w", results.err)
	case err == nil:
		return 0
	}
	status, hint := Explain(err)
	if status == ExitUnauthorized {
		hint = cmp.Or(cmd.Annotations[unauthorizedHint], unsentLoginsHint(cmd), hint)
	} else if status == ExitUsage && hint == "" {
		hint = fmt.Sprintf("see %s --help", cmd.CommandPath())
	}
	printFailure(hidePasted(err.Error(), hint))
	return status
}

// prepare makes each command set started when its work starts, and each group insist on a subcommand.
func prepare(cmd *cobra.Command, started *bool) {
	var names []string
	for _, child := range cmd.Commands() {
		names = append(names, child.Name())
		prepare(child, started)
	}
	if work := cmd.RunE; work != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return work(cmd, args)
		}
	} else if cmd.HasParent() {
		// cobra would answer a mistyped subcommand with its help and status 0.
		cmd.Args = cobra.NoArgs
		cmd.RunE = func(*cobra.Command, []string) error {
			return UsageErrorf("%s needs one of: %s", cmd.CommandPath(), strings.Join(names, ", "))
		}
	}
}

func printFailure(message, hint string) {
	lead := "keyturn: "
	for line := range strings.SplitSeq(strings.TrimSpace(message), "\n") {
		fmt.Fprintln(os.Stderr, lead+plain.Line(strings.ReplaceAll(line, "\t", "  ")))
		// Later lines are indented, so that a name with a line break cannot pass for a message of ours.
		lead = "  "
	}
	if hint != "" {
		fmt.Fprintln(os.Stderr, "hint:", plain.Line(hint))
	}
}

// A checkedWriter remembers a failed write. That must fail the command, since a
// result such as a token is printed only once.
type checkedWriter struct {
	io.Writer
	err error
}

func (w *checkedWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.err = cmp.Or(err, w.err)
	return n, err
}

// pastedSecret matches the secrets that can be told by their look.
var pastedSecret = regexp.MustCompile(strings.Join([]string{
	`(?s:-----BEGIN.*?(?:-----END[A-Z0-9 ]*-*|\z))`, // a PEM block
	`\bkt_[a-z2-7]{16}_[A-Z2-7]+`,                   // an issued token
	`\bkto_[A-Z2-7]{26,}`,                           // a saved operator token
	`\beyJ[\w-]{8,}\.eyJ[\w-]+\.[\w-]*`,             // a JWT
	`\\?"d\\?"\s*:\s*\\?"[\w-]{32,}`,                // the private part of a JWK
}, "|"))

// LooksSecret reports whether text holds a key or a token that can be told by its look.
func LooksSecret(text string) bool { return pastedSecret.MatchString(text) }

// hidePasted is for a secret given in place of its file's name, which the flag
// parser and the file system both repeat in their errors.
func hidePasted(message, hint string) (string, string) {
	if !LooksSecret(message) {
		return message, hint
	}
	return pastedSecret.ReplaceAllLiteralString(message, redact.Text),
		"a key or a token is never an argument: save it to a file, and give the file's name"
}

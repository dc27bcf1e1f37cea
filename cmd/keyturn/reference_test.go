package main

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
)

var update = flag.Bool("update", false, "rewrite docs/reference/cli.md")

const referenceHead = `# Command reference

Results go to standard output, and progress to standard error when that is a terminal.
` + "`keyturn completion --help`" + ` shows how to set up completions for bash, zsh, fish and PowerShell.
This page is made from the commands' own help.

| Exit status | Meaning |
| --- | --- |
| 0 | done |
| 1 | failed |
| 2 | wrong usage |
| 3 | unauthorized or forbidden |
| 4 | the key was not released |
| 5 | the server is unavailable |

Commands that talk to a server also take these flags; see
[Configuration](configuration.md#how-commands-find-the-server).

`

func leaves(cmd *cobra.Command) (found []*cobra.Command) {
	if !cmd.HasSubCommands() {
		return []*cobra.Command{cmd}
	}
	for _, child := range cmd.Commands() {
		found = append(found, leaves(child)...)
	}
	return found
}

func reference() string {
	shared := new(cobra.Command)
	new(cli.ServerFlags).Add(shared)
	var page strings.Builder
	fmt.Fprintf(&page, "%s```text\n%s```\n", referenceHead, shared.Flags().FlagUsages())
	for _, cmd := range leaves(newRootCommand()) {
		own := pflag.NewFlagSet("", pflag.ContinueOnError)
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			if common := shared.Flags().Lookup(f.Name); common == nil || common.Usage != f.Usage {
				own.AddFlag(f)
			}
		})
		sections := []string{cmd.UseLine(), cmd.Long, own.FlagUsages(), "Examples:\n" + cmd.Example}
		fmt.Fprintf(&page, "\n## %s\n\n%s.\n\n```text\n", cmd.CommandPath(), cmd.Short)
		for i, section := range sections {
			if section = strings.TrimRight(section, "\n"); section != "" {
				fmt.Fprintf(&page, "%s%s\n", strings.Repeat("\n", min(i, 1)), section)
			}
		}
		page.WriteString("```\n")
	}
	return page.String()
}

func TestTheReferenceIsCurrent(t *testing.T) {
	const path = "../../docs/reference/cli.md"
	if *update {
		if err := os.WriteFile(path, []byte(reference()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if page, err := os.ReadFile(path); err != nil || strings.ReplaceAll(string(page), "\r\n", "\n") != reference() {
		t.Errorf("%s is out of date: run go test ./cmd/keyturn -update", path)
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	for _, cmd := range leaves(newRootCommand()) {
		if !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s has no example of itself", cmd.CommandPath())
		}
	}
}

package workbooks

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/files/safefile"
)

func newOpenCommand() *cobra.Command {
	var keys keyFlags
	var target extractFlags
	cmd := &cobra.Command{
		Use:   "open BUNDLE -o DIR",
		Short: "Ask for a bundle's keys, and write out its files",
		Long: `Ask the server for the keys of a .wbundle or of its HTML form, and write out its
files, all of them or none. They are private to you unless you give --shared.
BUNDLE may be a URL. With --link-file and no BUNDLE, the shared workbook is
downloaded.`,
		Example: `  keyturn open shop.wbundle -o opened
  keyturn open shop.html -o opened --force
  keyturn open shop.wbundle -o opened --only 'data/*.csv'
  keyturn open shop.wbundle -o opened --identity ~/.ssh/id_ed25519
  keyturn open --link-file link.txt -o opened`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 && keys.linkFile != "" {
				return nil
			}
			return onePatternedArgument("only")(cmd, args)
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				args, target.load = []string{""}, keys.loadShared
			}
			return keys.explain(target.run(cmd, args[0], "opened", func(b *bundle.Bundle, dir string) error {
				provider, err := keys.provider(cmd, b.Entries...)
				if err != nil {
					return err
				}
				return b.Extract(cmd.Context(), dir, provider, target.options)
			}))
		},
	}
	keys.add(cmd)
	target.add(cmd)
	cmd.Flags().StringArrayVar(&target.only, "only", nil,
		"write only the files that match `GLOB`, and ask only for their keys (repeatable)")
	cmd.Flags().BoolVar(&target.options.Shared, "shared", false,
		"let other users read the files, as far as the umask allows")
	return cmd
}

// onePatternedArgument takes one argument, and explains more as the shell's expansion of one of those flags.
func onePatternedArgument(flags ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		err := cobra.ExactArgs(1)(cmd, args)
		if i := slices.IndexFunc(flags, cmd.Flags().Changed); len(args) > 1 && i >= 0 {
			return cli.WithHint(err, "put each --%s pattern in quotes, or the shell expands it", flags[i])
		}
		return err
	}
}

// extractFlags are those of the commands that write a bundle out.
type extractFlags struct {
	dir     string
	only    []string
	options bundle.ExtractOptions
	load    loader
}

func (f *extractFlags) add(cmd *cobra.Command) {
	f.load = loadBundle
	flags := cmd.Flags()
	flags.StringVarP(&f.dir, "output", "o", "", "write the files to `DIR`, which may exist")
	flags.BoolVar(&f.options.Force, "force", false, "replace files that are in the way")
	cli.JSONFlag(cmd, "the result")
	_ = cmd.MarkFlagRequired("output")
	_ = cmd.MarkFlagDirname("output")
}

// run loads the named bundle, and reports what extract wrote with the verb done.
func (f *extractFlags) run(cmd *cobra.Command, name, done string, extract func(*bundle.Bundle, string) error) error {
	if f.dir == "" || f.dir == "-" {
		return cli.UsageErrorf("-o needs the name of a folder")
	}
	dir, err := safefile.Resolve(f.dir)
	if err != nil {
		dir = f.dir // extracting says better what is wrong with it
	}
	b, closeBundle, err := f.load(cmd, name)
	if err != nil {
		return err
	}
	defer closeBundle()
	if len(f.only) > 0 {
		if b, err = b.Select(f.only...); err != nil {
			return cli.WithHint(fmt.Errorf("--only: %w", err), "keyturn inspect lists the files")
		}
	}
	if f.options.Force {
		if err := spareInputs(b.Entries, dir, append(cli.FlagFiles(cmd), name)); err != nil {
			return err
		}
	}
	progress := bundleProgress{label: "writing"}
	f.options.Progress = progress.report
	err = extract(b, dir)
	progress.close()
	if err != nil {
		return explainBundleFailure(err)
	}
	count := countBundle(&b.Manifest)
	return cli.Print(cmd, struct {
		ID     string `json:"id"`
		Output string `json:"output"`
		bundleCount
	}{b.ID, f.dir, count}, done+" "+cli.Plural(count.Sealed+count.Public, "file")+" into "+f.dir)
}

// spareInputs fails if an entry would replace a file that the command reads, such as the bundle or the identity.
func spareInputs(entries []bundle.Entry, dir string, inputs []string) error {
	for _, input := range inputs {
		read, err := os.Stat(input)
		if err != nil {
			continue
		}
		for _, entry := range entries {
			if old, err := os.Lstat(filepath.Join(dir, entry.Path)); err == nil && os.SameFile(old, read) {
				return cli.UsageErrorf("the output would replace %s, which this command reads", input)
			}
		}
	}
	return nil
}

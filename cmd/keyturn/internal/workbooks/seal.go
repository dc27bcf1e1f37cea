package workbooks

import (
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/workbooks/sealer"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/internal/web"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/client"
)

type sealFlags struct {
	server                         cli.ServerFlags
	source                         sourceFlags
	policy                         cli.PolicyFlags
	output                         cli.Output
	id, posture                    string
	pageServer                     string // where the page of --html asks for keys
	gates, to                      []string
	replace, inherit, html, stream bool
}

func newSealCommand() *cobra.Command {
	var f sealFlags
	cmd := &cobra.Command{
		Use:   "seal DIR|FILE|- --id ID -o FILE",
		Short: "Seal a folder, a file or standard input into a bundle, and escrow its keys",
		Long: `Seal a folder into a bundle, each file under a key of its own, and escrow the keys.
The bundle appears only once the server has made all of them durable. What a
.keyturnignore file names is left out, by the rules of .gitignore.

Sealing an id again takes its next edition (shop~2), so that copies already
shipped still open. --replace overwrites their keys on purpose, all or none.

A new edition takes nothing from the last one unless you give --inherit, and seal
warns if it admits more than that one did.`,
		Example: `  keyturn seal ./shop --id shop -o shop.wbundle
  keyturn seal ./shop --id shop -o shop.wbundle --gate 'data/**' --gate '*.sqlite'
  keyturn seal ./shop --id shop -o shop.wbundle --to did:key:z6Mk… --to team.txt
  keyturn seal ./shop --id shop -o shop.wbundle --to age1pq1… --to age1yubikey1…
  keyturn seal ./shop --id shop -o shop.wbundle --inherit --expires 30d
  keyturn seal ./shop --id shop -o shop.html --html
  keyturn seal ./shop --id shop -o shop.wbundle --exclude .env --links follow
  pg_dump shop | keyturn seal - --name shop.sql --id dump -o dump.wbundle`,
		Args: onePatternedArgument("gate", "exclude"),
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	f.server.Add(cmd)
	f.policy.Add(cmd)
	f.source.add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.id, "id", "", "the workbook's `ID`, which its key ids start with")
	f.output.Add(cmd, "write the bundle to `FILE`")
	flags.StringArrayVar(&f.gates, "gate", nil,
		"seal only the files that match `GLOB`, and leave the rest public (repeatable)")
	flags.StringVar(&f.posture, "posture", string(posture.GatedData),
		"`POSTURE`: gated_data, gated_route (no public file) or public (nothing sealed)")
	flags.StringArrayVar(&f.to, "to", nil, "wrap the keys to `RECIPIENT`, so that the server never sees them: a "+
		"DID, an age recipient, an ssh-ed25519 key, or a file of those (repeatable)")
	flags.BoolVar(&f.replace, "replace", false, "overwrite the keys of --id, which shuts the copies sealed under them")
	flags.BoolVar(&f.inherit, "inherit", false,
		"take the last edition's policy and recipients, where no flag gives others (KEYTURN_INHERIT)")
	flags.BoolVar(&f.html, "html", false,
		"write one HTML page that opens in a browser (the default if FILE ends in .html)")
	flags.BoolVar(&f.stream, "stream", false, "seal in constant memory, as entries that can be read at any offset but "+
		"not by Workbooks clients (always so for standard input and files over 4 GiB)")
	cli.JSONFlag(cmd, "the result")
	_ = cmd.MarkFlagRequired("id")
	_ = cmd.MarkFlagRequired("output")
	postures := []string{string(posture.GatedData), string(posture.GatedRoute), string(posture.Public)}
	_ = cmd.RegisterFlagCompletionFunc("posture", cobra.FixedCompletions(postures, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func (f *sealFlags) run(cmd *cobra.Command, source string) error {
	job, err := f.job(cmd)
	if err != nil {
		return err
	}
	if job.Inputs = append(job.Inputs, source); source == "-" {
		job.Inputs = append(job.Inputs, os.Stdin.Name())
	}
	if err := f.source.open(cmd, source, job); err != nil {
		return explainBundleFailure(err)
	}
	progress := bundleProgress{label: "sealing"}
	job.Options.Progress = progress.report
	job.Escrowing = func(keys int) { progress.wait("escrowing " + cli.Plural(keys, "key")) }
	result, err := job.Run(cmd.Context())
	progress.close()
	if errors.Is(err, client.ErrMaybeReplaced) {
		return cli.WithHint(err, "run the same command again")
	} else if err != nil {
		return explainBundleFailure(err)
	}
	if err := f.report(cmd, result, job.Folder); err != nil {
		return err
	}
	if job.Options.Page != nil && job.Client != nil && !cli.WantsJSON(cmd) {
		cli.Remark(cmd, "the page asks %s for keys; to open it from a file, that server needs --cors-origin null",
			f.pageServer)
	}
	return nil
}

// job checks the flags, before the folder is read or the server is asked.
func (f *sealFlags) job(cmd *cobra.Command) (*sealer.Job, error) {
	job := &sealer.Job{Output: f.output.Path, Options: bundle.SealOptions{ID: f.id, Gate: f.gates, Stream: f.stream}}
	job.Put.Replace, job.Force = f.replace, f.output.Force
	job.Inputs = append([]string{f.policy.File, f.server.TokenFile, f.server.CAFile}, f.to...)
	var err error
	if job.Options.Posture, err = posture.Parse(f.posture); err != nil {
		return nil, cli.WithStatus(err, cli.ExitUsage)
	}
	if err := escrow.CheckID(f.id); err != nil {
		return nil, cli.UsageErrorf("--id: %w", err)
	}
	workbook, edition := escrow.SplitEdition(f.id)
	switch {
	case edition > 1 && !f.replace:
		return nil, cli.UsageErrorf("--id %s names an edition: use --id %s for a new one, or --replace to "+
			"overwrite that one", f.id, workbook)
	case f.output.Path == "" || f.output.Path == "-" || os.IsPathSeparator(f.output.Path[len(f.output.Path)-1]):
		return nil, cli.UsageErrorf("-o needs the name of a file")
	}
	if job.Put.Policy, err = f.policy.Policy(); err != nil {
		return nil, err
	}
	if len(f.to) > 0 {
		if job.Put.To, err = keyfile.Recipients(f.to); err != nil {
			return nil, err
		}
	}
	public := job.Options.Posture == posture.Public
	if public && (len(f.gates) > 0 || len(f.to) > 0 || job.Put.Policy != nil || f.replace) {
		return nil, cli.UsageErrorf("a public workbook has no keys, so --gate, --to, --replace and the policy " +
			"flags do not apply")
	}
	if public && f.inherit {
		return nil, cli.UsageErrorf("a public workbook has no keys, so --inherit does not apply")
	}
	if !public {
		if err := config.FromEnvironment(cmd.Flags(), "inherit"); err != nil {
			return nil, cli.WithStatus(err, cli.ExitUsage)
		}
		if f.inherit {
			job.InheritUnder(&f.policy)
		}
		if job.Client, err = f.server.Client(); err != nil {
			return nil, err
		}
		job.Client = job.Client.WithPluginUI(cli.PluginUI(cmd))
	}
	extension := strings.ToLower(filepath.Ext(f.output.Path))
	if f.html || (!cmd.Flags().Changed("html") && (extension == ".html" || extension == ".htm")) {
		if !public {
			if f.pageServer, err = cli.PublicURL(cmd, job.Client); err != nil {
				return nil, err
			}
		}
		job.Options.Page, err = web.SealedPage(workbook, f.pageServer)
	}
	return job, err
}

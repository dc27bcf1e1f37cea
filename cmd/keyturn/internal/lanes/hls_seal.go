package lanes

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/lanes/hlsseal"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/workbooks/sealer"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/files/playlist"
	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/internal/records/hlsfilm"
	"github.com/keyturn/keyturn/internal/storage/objects"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

type hlsSealFlags struct {
	cmd                 *cobra.Command
	id, output, baseURL string
	rotate              int
	inherit, force      bool
	policy              cli.PolicyFlags
}

func newHLSSealCommand() *cobra.Command {
	var f hlsSealFlags
	f.cmd = &cobra.Command{
		Use:   "seal DIR --id W -o DIR|s3://BUCKET/PREFIX --base-url URL",
		Short: "Seal a folder of HLS as AES-128 HLS for any CDN, and escrow its keys",
		Long: `Seal the playlists and segments that ffmpeg or a packager wrote to DIR. Files that no
playlist names are not copied. The playlists appear last, once the keys are durable,
so a run that was interrupted can be repeated.

Sealing an id again takes its next edition (film~2). In the same output its playlists
replace the old ones, and its segments go into a folder of their own (edition-2).`,
		Example: `  keyturn hls seal film --id film -o public/film --base-url https://cdn.example.com/film
  keyturn hls seal film --id film -o s3://media/film --base-url https://cdn.example.com/film --scope premium`,
		Args: cobra.ExactArgs(1),
	}
	flags := f.cmd.Flags()
	flags.StringVar(&f.id, "id", "", "the workbook `W`, by which the film is played and revoked")
	flags.StringVarP(&f.output, "output", "o", "", "write the film to `DIR`, or to s3://BUCKET/PREFIX")
	flags.StringVar(&f.baseURL, "base-url", "", "the `URL` at which the output will be served")
	flags.IntVar(&f.rotate, "rotate", 0, "change the key every `N` segments (default: about every minute)")
	flags.BoolVar(&f.inherit, "inherit", false,
		"take the last edition's policy, where no flag gives another (KEYTURN_INHERIT)")
	flags.BoolVar(&f.force, "force", false, "replace files in the output that are not this workbook's")
	f.policy.AddForRawKeys(f.cmd)
	cli.JSONFlag(f.cmd, "the result")
	for _, name := range []string{"id", "output", "base-url"} {
		_ = f.cmd.MarkFlagRequired(name)
	}
	return cli.WithClient(f.cmd, func(ctx context.Context, c *client.Client, args []string) error {
		return cli.HintIf(f.run(ctx, c, args[0]), objects.ErrExists, "choose another output, or give --force")
	})
}

// check needs neither the folder's content nor the server.
func (f *hlsSealFlags) check(dir string) (err error) {
	if err := escrow.CheckID(f.id); err != nil {
		return fmt.Errorf("--id: %w", err)
	}
	if f.baseURL, err = hlsfilm.BaseURL(f.baseURL); err != nil {
		return fmt.Errorf("--base-url: %w", err)
	}
	switch workbook, edition := escrow.SplitEdition(f.id); {
	case edition > 1:
		return fmt.Errorf("--id %s names an edition: use --id %s for a new one", f.id, workbook)
	case f.cmd.Flags().Changed("rotate") && f.rotate < 1:
		return errors.New("--rotate must be 1 or more")
	case f.output == "-":
		return errors.New("-o needs a folder, or s3://BUCKET/PREFIX")
	case objects.IsS3(f.output):
	case safefile.IsWithin(f.output, dir), safefile.IsWithin(dir, f.output):
		return errors.New("the output and the plain film must be folders apart, with neither inside the other")
	}
	return config.FromEnvironment(f.cmd.Flags(), "inherit")
}

func (f *hlsSealFlags) run(ctx context.Context, c *client.Client, dir string) error {
	origin, err := objects.OpenOrigin(f.output)
	if err == nil {
		err = f.check(dir)
	}
	if err != nil {
		return cli.WithStatus(err, cli.ExitUsage)
	}
	job := &sealer.Job{Client: c}
	if job.Put.Policy, err = f.policy.Policy(); err != nil {
		return err
	}
	if job.Options.ID = f.id; f.inherit {
		job.InheritUnder(&f.policy)
	}
	// A root follows no link out of the folder.
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	film, err := hlsseal.Read(root.FS(), f.rotate)
	if err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	progress := cli.NewProgress("sealing", film.Size, true)
	output := &hlsseal.Output{
		Origin: origin, Force: f.force, Progress: func(bytes int64) { _ = progress.Add64(bytes) },
		MediaType: playerType,
	}
	result, err := f.seal(ctx, job, film, output)
	if _ = progress.Close(); err != nil {
		return err
	}
	return f.report(film, result)
}

// seal keeps the order of package sealer: the ciphertext, then the keys, and last the names that players ask for.
func (f *hlsSealFlags) seal(
	ctx context.Context, job *sealer.Job, film *hlsseal.Film, output *hlsseal.Output,
) (*sealer.Result, error) {
	if err := output.Check(ctx, film, f.id); err != nil {
		return nil, err
	}
	edition, result, err := f.reserve(ctx, job, film)
	if err != nil {
		return nil, err
	}
	stored := api.HLSFilm{Edition: edition.Prefix, BaseURL: f.baseURL, Main: film.Playlists[0]}
	if stored.Playlists, err = edition.Render(); err != nil {
		return nil, err
	}
	// What the server would refuse must show before the upload.
	if _, err := hlsfilm.Pack(&stored); err != nil {
		return nil, err
	}
	if err = output.WriteSegments(ctx, edition); err == nil {
		err = job.Escrow(ctx, result, edition.Escrowed)
	}
	if err != nil {
		output.Discard(ctx)
		return nil, err
	}
	err = job.Client.AddHLSFilm(ctx, stored)
	if errors.Is(err, client.ErrForbidden) {
		output.Discard(ctx)
		return nil, job.Withdraw(ctx, result.Prefix, err)
	} else if err != nil {
		// The server may have the playlists, so the segments must stay.
		return nil, err
	}
	return result, output.WritePlaylists(ctx, edition, stored.Playlists)
}

func (f *hlsSealFlags) reserve(
	ctx context.Context, job *sealer.Job, film *hlsseal.Film,
) (edition *hlsseal.Edition, result *sealer.Result, err error) {
	// A proxy may hide the handshake, so only one that lacks the lane stops the seal.
	if told, err := job.Client.Handshake(ctx); err == nil && !slices.Contains(told.Capabilities, hlsfilm.Lane) {
		return nil, nil, fmt.Errorf("%s has no HLS lane: upgrade it", job.Client.URL())
	}
	edition, result = &hlsseal.Edition{Film: film}, &sealer.Result{}
	if edition.Server, err = cli.PublicURL(f.cmd, job.Client); err != nil {
		return nil, nil, err
	}
	paths := make([]string, film.Keys)
	for i := range paths {
		paths[i] = hlsfilm.KeyPath(i)
	}
	if edition.Escrowed, err = job.Reserve(ctx, result, paths); err != nil {
		return nil, nil, err
	}
	if access := &result.Access; len(access.Recipients) > 0 || (access.Policy != nil && access.Policy.WrappedOnly) {
		return nil, nil, errors.New("players cannot unwrap keys, so a film has neither recipients nor wrapped_only")
	}
	edition.Prefix = result.Prefix
	return edition, result, nil
}

type hlsSealReport struct {
	ID        string         `json:"id"`
	Prefix    string         `json:"prefix"`
	Edition   int            `json:"edition"`
	Output    string         `json:"output"`
	URL       string         `json:"url"`
	Playlists []string       `json:"playlists"`
	Segments  int            `json:"segments"`
	Keys      int            `json:"keys"`
	LeftOut   []string       `json:"left_out,omitempty"`
	Warnings  []string       `json:"warnings,omitempty"`
	Access    *sealer.Access `json:"access"`
}

func (f *hlsSealFlags) report(film *hlsseal.Film, result *sealer.Result) error {
	report := hlsSealReport{
		ID: f.id, Prefix: result.Prefix, Edition: result.Edition, Output: f.output,
		URL: f.baseURL + playlist.Escape(film.Playlists[0]), Playlists: film.Playlists, Segments: film.Segments,
		Keys: film.Keys, LeftOut: film.LeftOut, Warnings: film.Warnings, Access: result.Report(),
	}
	lines := append([]string{
		fmt.Sprintf("sealed %s under %s into %s as %s",
			cli.Plural(film.Segments, "segment"), cli.Plural(film.Keys, "key"), f.output, result.Prefix),
		cli.Field("playlist", report.URL),
	}, report.Access.Lines()...)
	err := cli.Print(f.cmd, report, lines...)
	if len(film.LeftOut) > 0 {
		cli.Remark(f.cmd, "warning: not copied, since no playlist names them: %s", cli.Abridge(film.LeftOut))
	}
	for _, warning := range film.Warnings {
		cli.Remark(f.cmd, "warning: %s", warning)
	}
	if report.Access.Suspended {
		cli.Remark(f.cmd, "warning: %s is suspended, so nobody can play it until keyturn resume", result.Prefix)
	}
	if result.WarnIfWider(f.cmd, report.Access); len(report.Access.Wider) > 0 && !f.inherit {
		cli.Remark(f.cmd, "hint: --inherit keeps the last policy; if this was not meant, "+
			"run keyturn revoke --workbook %s", result.Prefix)
	}
	return err
}

package lanes

import (
	"context"
	"errors"
	"mime"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/lanes/ingest"
	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

func newBlobIngestCommand() *cobra.Command {
	var policy cli.PolicyFlags
	var job ingest.Job
	cmd := &cobra.Command{
		Use:   "ingest FILE... -o ORIGIN_DIR",
		Short: "Encrypt files into an origin folder, escrow their keys, and print their hashes",
		Example: `  keyturn blob ingest film.mp4 -o origin
  keyturn blob ingest segments/* -o origin --scope premium --expires 90d --json`,
		Args: cobra.MinimumNArgs(1),
	}
	policy.Add(cmd)
	flags := cmd.Flags()
	flags.StringVarP(&job.Origin, "output", "o", "", "write the ciphertext into `ORIGIN_DIR`")
	flags.StringVar(&job.Bucket, "bucket", "", "the bucket's `NAME` in the catalog (default: the folder's name)")
	flags.StringVar(&job.ContentType, "content-type", "", "the media `TYPE` in the catalog (default: detected)")
	cli.JSONFlag(cmd, "each file with its catalog entry")
	_ = cmd.MarkFlagRequired("output")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, paths []string) (err error) {
		if job.Origin == "" {
			return cli.UsageErrorf("-o needs a folder")
		}
		if _, _, err := mime.ParseMediaType(job.ContentType); err != nil && job.ContentType != "" {
			return cli.UsageErrorf("--content-type must be like video/mp4")
		}
		if job.Policy, err = policy.Policy(); err != nil {
			return err
		}
		files, total, err := ingest.Survey(paths)
		if err != nil {
			return err
		}
		// This finds an absent server or a bad token before gigabytes have been sealed.
		if _, err := c.WhoAmI(ctx); err != nil {
			return err
		}
		bar := cli.NewProgress("encrypting", total, true)
		job.Client, job.Progress = c, bar
		results, err := job.Run(ctx, files)
		_ = bar.Close()
		if i := slices.IndexFunc(paths, func(path string) bool { return liesWithin(path, job.Origin) }); i >= 0 {
			cli.Remark(cmd, "warning: %s lies in the origin folder unencrypted: move it out before you "+
				"publish the folder", paths[i])
		}
		if err != nil && len(results) > 0 {
			err = cli.WithHint(err, "the first %s went in; run it again from %s on",
				cli.Plural(len(results), "file"), paths[len(results)])
		}
		var hashes []string
		for _, result := range results {
			hashes = append(hashes, result.Hash)
		}
		return errors.Join(err, cli.Print(cmd, map[string]any{"blobs": results}, hashes...))
	})
}

func liesWithin(path, folder string) bool {
	for path, _ = filepath.Abs(path); path != filepath.Dir(path); path = filepath.Dir(path) {
		if safefile.Same(path, folder) {
			return true
		}
	}
	return false
}

func newBlobListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "list", Short: "List the catalog of blobs", Example: "  keyturn blob list --json", Args: cobra.NoArgs,
	}
	cli.JSONFlag(cmd, "the result")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		headings := []string{"HASH", "BUCKET", "KEY", "SIZE", "TYPE", "NAME"}
		return cli.PrintListing(cmd, "blobs", c.ListBlobs(ctx), headings, func(b api.Blob) []any {
			if b.Key == b.Hash {
				b.Key = "(hash)"
			}
			return []any{b.Hash, b.Bucket, b.Key, b.Size, b.ContentType, b.Name}
		})
	})
}

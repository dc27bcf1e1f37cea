package lanes

import (
	"errors"
	"mime"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/lanes/ingest"
	"github.com/keyturn/keyturn/release/api"
)

func newBlobIngestCommand() *cobra.Command {
	var server cli.ServerFlags
	var policy cli.PolicyFlags
	var job ingest.Job
	cmd := &cobra.Command{
		Use:   "ingest FILE... -o ORIGIN_DIR",
		Short: "Encrypt files into an origin folder, escrow their keys, and print their hashes",
		Example: `  keyturn blob ingest film.mp4 -o origin
  keyturn blob ingest segments/* -o origin --scope premium --expires 90d --json`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) (err error) {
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
			if job.Client, err = server.Client(); err != nil {
				return err
			}
			// An absent server or a bad token should not wait for gigabytes to be sealed.
			if err := job.Client.Do(cmd.Context(), http.MethodGet, "/whoami", nil, nil); err != nil {
				return err
			}
			bar := cli.NewProgress("encrypting", total, true)
			job.Progress = bar
			results, err := job.Run(cmd.Context(), files)
			_ = bar.Close()
			if i := slices.IndexFunc(paths, func(path string) bool { return liesWithin(path, job.Origin) }); i >= 0 {
				cli.Remark(cmd, "warning: %s lies in the origin folder unencrypted: move it out before you publish the folder", paths[i])
			}
			if err != nil && len(results) > 0 {
				err = cli.WithHint(err, "the first %s went in; run it again from %s on", cli.Plural(len(results), "file"), paths[len(results)])
			}
			if cli.WantsJSON(cmd) {
				return errors.Join(err, cli.PrintJSON(cmd, map[string]any{"blobs": results}))
			}
			for _, result := range results {
				cli.Say(cmd, "%s", result.Hash)
			}
			return err
		},
	}
	server.Add(cmd)
	policy.Add(cmd)
	flags := cmd.Flags()
	flags.StringVarP(&job.Origin, "output", "o", "", "write the ciphertext into `ORIGIN_DIR`")
	flags.StringVar(&job.Bucket, "bucket", "", "the bucket's `NAME` in the catalog (default: the folder's name)")
	flags.StringVar(&job.ContentType, "content-type", "", "the media `TYPE` in the catalog (default: detected)")
	cli.JSONFlag(cmd, "each file with its catalog entry")
	_ = cmd.MarkFlagRequired("output")
	return cmd
}

func liesWithin(path, folder string) bool {
	outer, err := os.Stat(folder)
	path, _ = filepath.Abs(path)
	for ; err == nil && path != filepath.Dir(path); path = filepath.Dir(path) {
		if info, err := os.Stat(path); err == nil && os.SameFile(info, outer) {
			return true
		}
	}
	return false
}

func newBlobListCommand() *cobra.Command {
	var server cli.ServerFlags
	cmd := &cobra.Command{
		Use: "list", Short: "List the catalog of blobs", Example: "  keyturn blob list --json", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := server.Client()
			if err != nil {
				return err
			}
			blobs, err := cli.ListAll(cmd.Context(), c, "/blobs", url.Values{},
				func(page api.BlobPage) ([]api.Blob, string) { return page.Blobs, page.Next })
			if err != nil {
				return err
			}
			return cli.PrintList(cmd, "blobs", blobs, []string{"HASH", "BUCKET", "KEY", "SIZE", "TYPE", "NAME"},
				func(b api.Blob) []any {
					if b.Key == b.Hash {
						b.Key = "(hash)"
					}
					return []any{b.Hash, b.Bucket, b.Key, b.Size, b.ContentType, b.Name}
				})
		},
	}
	server.Add(cmd)
	cli.JSONFlag(cmd, "the result")
	return cmd
}

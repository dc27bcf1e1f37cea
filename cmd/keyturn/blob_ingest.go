package main

import (
	"errors"
	"mime"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/internal/epochapi"
	"github.com/keyturn/keyturn/internal/ingest"
)

func newBlobIngestCommand() *cobra.Command {
	var server serverFlags
	var policy policyFlags
	var job ingest.Job
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "ingest FILE... -o ORIGIN_DIR",
		Short: "Encrypt files into an origin folder, escrow their keys, and print their hashes",
		Example: `  keyturn blob ingest film.mp4 -o origin
  keyturn blob ingest segments/* -o origin --scope premium --expires 90d --json`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) (err error) {
			if job.Origin == "" {
				return usageErrorf("-o needs a folder")
			}
			if _, _, err := mime.ParseMediaType(job.ContentType); err != nil && job.ContentType != "" {
				return usageErrorf("--content-type must be like video/mp4")
			}
			if job.Policy, err = policy.policy(); err != nil {
				return err
			}
			files, total, err := ingest.Survey(paths)
			if err != nil {
				return err
			}
			if job.Client, err = server.client(); err != nil {
				return err
			}
			// An absent server or a bad token should not wait for gigabytes to be sealed.
			if err := job.Client.Do(cmd.Context(), http.MethodGet, "/whoami", nil, nil); err != nil {
				return err
			}
			bar := newProgress("encrypting", total, true)
			job.Progress = bar
			results, err := job.Run(cmd.Context(), files)
			_ = bar.Close()
			if i := slices.IndexFunc(paths, func(path string) bool { return liesWithin(path, job.Origin) }); i >= 0 {
				remark(cmd, "warning: %s lies in the origin folder unencrypted: move it out before you publish the folder", paths[i])
			}
			if err != nil && len(results) > 0 {
				err = withHint(err, "the first %s went in; run it again from %s on", plural(len(results), "file"), paths[len(results)])
			}
			if asJSON {
				return errors.Join(err, printJSON(cmd, map[string]any{"blobs": results}))
			}
			for _, result := range results {
				say(cmd, "%s", result.Hash)
			}
			return err
		},
	}
	server.add(cmd)
	policy.add(cmd)
	flags := cmd.Flags()
	flags.StringVarP(&job.Origin, "output", "o", "", "write the ciphertext into `ORIGIN_DIR`")
	flags.StringVar(&job.Bucket, "bucket", "", "the bucket's `NAME` in the catalog (default: the folder's name)")
	flags.StringVar(&job.ContentType, "content-type", "", "the media `TYPE` in the catalog (default: detected)")
	flags.BoolVar(&asJSON, "json", false, "print each file with its catalog entry as JSON")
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
	var server serverFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use: "list", Short: "List the catalog of blobs", Example: "  keyturn blob list --json", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := server.client()
			if err != nil {
				return err
			}
			blobs, err := listAll(cmd.Context(), c, "/blobs", url.Values{},
				func(page epochapi.BlobPage) ([]epochapi.Blob, string) { return page.Blobs, page.Next })
			if err != nil {
				return err
			}
			return printList(cmd, asJSON, "blobs", blobs, []any{"HASH", "BUCKET", "KEY", "SIZE", "TYPE", "NAME"},
				func(b epochapi.Blob) []any {
					if b.Key == b.Hash {
						b.Key = "(hash)"
					}
					return []any{b.Hash, b.Bucket, b.Key, b.Size, b.ContentType, b.Name}
				})
		},
	}
	server.add(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

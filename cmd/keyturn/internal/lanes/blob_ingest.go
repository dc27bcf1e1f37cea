package lanes

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/internal/storage/objects"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/release/epoch/blob"
)

func newBlobIngestCommand() *cobra.Command {
	var policy cli.PolicyFlags
	var job ingestJob
	cmd := &cobra.Command{
		Use:   "ingest FILE... -o ORIGIN_DIR",
		Short: "Encrypt files into an origin folder or S3, escrow their keys, and print their hashes",
		Example: `  keyturn blob ingest film.mp4 -o origin
  keyturn blob ingest film.mp4 -o s3://media/films
  keyturn blob ingest segments/* -o origin --scope premium --expires 90d --json`,
		Args: cobra.MinimumNArgs(1),
	}
	policy.Add(cmd)
	flags := cmd.Flags()
	flags.StringVarP(&job.Origin, "output", "o", "", "write the ciphertext into `ORIGIN_DIR` or s3://BUCKET/PREFIX")
	flags.StringVar(&job.Bucket, "bucket", "",
		"the bucket's `NAME` in the catalog (default: that of the folder or the S3 bucket)")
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
		files, total, err := surveyFiles(paths)
		if err != nil {
			return err
		}
		// This finds an absent server or a bad token before gigabytes have been sealed.
		self, err := c.WhoAmI(ctx)
		if err != nil {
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
		if len(results) > 0 && job.Policy != nil {
			cli.RemarkPolicy(cmd, job.Policy, self.TenantID)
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

const (
	ingestWorkers = 8
	// memoryBudget is shared by the files being sealed. A larger file is sealed alone.
	memoryBudget  = 256 << 20
	sniffLength   = 512
	readStep      = 4 << 20
	removeTimeout = 10 * time.Second
)

type ingestFile struct {
	path string
	size int64
}

// surveyFiles checks every path before any work is done, and adds up the sizes.
func surveyFiles(paths []string) (files []ingestFile, total int64, err error) {
	for _, path := range paths {
		info, err := os.Stat(path)
		switch {
		case err != nil:
			return nil, 0, err
		case info.IsDir():
			return nil, 0, fmt.Errorf("%s is a folder: name its files, as in %s", path, filepath.Join(path, "*"))
		case !info.Mode().IsRegular():
			return nil, 0, fmt.Errorf("%s is not a regular file", path)
		case info.Size() > blob.MaxSize:
			return nil, 0, fmt.Errorf("%s: %w", path, blob.ErrTooLarge)
		}
		files, total = append(files, ingestFile{path, info.Size()}), total+info.Size()
	}
	return files, total, nil
}

// An ingestJob says where blobs and their keys go.
type ingestJob struct {
	Client *client.Client
	Origin string
	// Bucket is the origin's own name by default, and ContentType is detected.
	Bucket, ContentType string
	Policy              *posture.Policy
	// Progress receives a copy of the plaintext as it is read.
	Progress io.Writer

	origin objects.Origin
	// prefix is what the catalog has before a blob's hash.
	prefix string
}

// An ingestResult is a blob that is durable at the origin, with its key in escrow.
type ingestResult struct {
	File string `json:"file"`
	Hash string `json:"hash"`
	api.BlobObject
}

// Run returns a result for each file, in order. When it fails it returns those
// of the batches that were done, and leaves nothing else at the origin.
func (j ingestJob) Run(ctx context.Context, files []ingestFile) ([]ingestResult, error) {
	results := []ingestResult{}
	if err := j.openOrigin(); err != nil {
		return results, err
	}
	for batch := range slices.Chunk(files, api.MaxBlobs) {
		blobs, err := j.runBatch(ctx, batch)
		if err != nil {
			return results, err
		}
		for i, b := range blobs {
			results = append(results, ingestResult{File: batch[i].path, Hash: b.Hash, BlobObject: b.BlobObject})
		}
	}
	return results, nil
}

func (j *ingestJob) openOrigin() (err error) {
	if j.origin, err = objects.OpenOrigin(j.Origin); err != nil {
		return cli.UsageErrorf("-o: %w", err)
	}
	absolute, err := filepath.Abs(j.Origin)
	bucket := filepath.Base(absolute)
	if name, prefix, ok := objects.InS3(j.origin); ok {
		bucket, j.prefix = name, prefix
	}
	j.Bucket = cmp.Or(j.Bucket, bucket)
	return err
}

// runBatch writes the ciphertext first, so that the catalog never names a blob
// that a crash kept from the origin.
func (j ingestJob) runBatch(ctx context.Context, files []ingestFile) ([]api.NewBlob, error) {
	blobs := make([]api.NewBlob, len(files))
	memory := semaphore.NewWeighted(memoryBudget)
	group, sealing := errgroup.WithContext(ctx)
	group.SetLimit(ingestWorkers)
	for i, file := range files {
		group.Go(func() (err error) {
			share := min(file.size, memoryBudget)
			if err := memory.Acquire(sealing, share); err != nil {
				return err
			}
			defer memory.Release(share)
			if blobs[i], err = j.seal(sealing, file); err != nil {
				return fmt.Errorf("%s: %w", file.path, err)
			}
			return nil
		})
	}
	err := group.Wait()
	unused := err != nil
	if err == nil {
		err = j.Client.PutBlobs(ctx, api.PutBlobsRequest{Blobs: blobs, Policy: j.Policy})
		// After any other failure the server may have cataloged the blobs, so their ciphertext must stay.
		unused = errors.Is(err, client.ErrUnauthorized) || errors.Is(err, client.ErrForbidden) ||
			errors.Is(err, client.ErrBadRequest)
	}
	for _, b := range blobs {
		clear(b.BlobKey)
	}
	if unused {
		j.remove(ctx, blobs)
	}
	return blobs, err
}

// remove takes blobs off the origin, also after an interrupt. One that stays has no key, and so does no harm.
func (j ingestJob) remove(ctx context.Context, blobs []api.NewBlob) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), removeTimeout)
	defer cancel()
	var group errgroup.Group
	group.SetLimit(ingestWorkers)
	for _, b := range blobs {
		if b.Hash != "" {
			group.Go(func() error { return j.origin.Delete(ctx, b.Hash) })
		}
	}
	_ = group.Wait()
}

func (j ingestJob) seal(ctx context.Context, file ingestFile) (api.NewBlob, error) {
	source, err := os.Open(file.path)
	if err != nil {
		return api.NewBlob{}, err
	}
	defer source.Close()
	sealed, key, err := blob.Seal(io.TeeReader(steppedReader{ctx, source}, j.Progress), file.size)
	if err != nil {
		return api.NewBlob{}, err
	}
	hash := blob.Sum(sealed).String()
	return api.NewBlob{Hash: hash, BlobKey: key[:], BlobObject: api.BlobObject{
		Bucket: j.Bucket, Key: path.Join(j.prefix, hash), Size: int64(len(sealed)),
		ContentType: cmp.Or(j.ContentType, contentType(source)),
		Name:        strings.ToValidUTF8(filepath.Base(file.path), "?"),
	}}, j.origin.Publish(ctx, hash, bytes.NewReader(sealed), int64(len(sealed)), objects.PublishOptions{})
}

// A steppedReader keeps a large file's progress moving, and lets it be interrupted.
type steppedReader struct {
	ctx    context.Context
	source io.Reader
}

func (r steppedReader) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.source.Read(p[:min(len(p), readStep)])
}

// Package ingest encrypts files into an origin folder and escrows their keys.
package ingest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/release/epoch/blob"
)

const (
	workers = 8
	// memoryBudget is shared by the files being sealed. A larger file is sealed alone.
	memoryBudget = 256 << 20
	sniffLength  = 512
	readStep     = 4 << 20
)

// A File is one that [Survey] has checked.
type File struct {
	Path string
	Size int64
}

// Survey checks every path before any work is done, and adds up the sizes.
func Survey(paths []string) (files []File, total int64, err error) {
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
		files, total = append(files, File{path, info.Size()}), total+info.Size()
	}
	return files, total, nil
}

// A Job says where blobs and their keys go.
type Job struct {
	Client *client.Client
	Origin string
	// Bucket is the origin folder's name by default, and ContentType is detected.
	Bucket, ContentType string
	Policy              *posture.Policy
	// Progress receives a copy of the plaintext as it is read.
	Progress io.Writer
}

// A Result is a blob that is durable at the origin, with its key in escrow.
type Result struct {
	File string `json:"file"`
	Hash string `json:"hash"`
	api.BlobObject
}

// Run returns a result for each file, in order. When it fails it returns those
// of the batches that were done, and leaves nothing else at the origin.
func (j Job) Run(ctx context.Context, files []File) ([]Result, error) {
	results := []Result{}
	absolute, err := filepath.Abs(j.Origin)
	if err == nil {
		err = safefile.MkdirAll(j.Origin, 0o755)
	}
	if err != nil {
		return results, err
	}
	j.Bucket = cmp.Or(j.Bucket, filepath.Base(absolute))
	for batch := range slices.Chunk(files, api.MaxBlobs) {
		blobs, err := j.runBatch(ctx, batch)
		if err != nil {
			return results, err
		}
		for i, b := range blobs {
			results = append(results, Result{File: batch[i].Path, Hash: b.Hash, BlobObject: b.BlobObject})
		}
	}
	return results, nil
}

// runBatch writes the ciphertext first, so that the catalog never names a blob
// that a crash kept from the origin.
func (j Job) runBatch(ctx context.Context, files []File) ([]api.NewBlob, error) {
	blobs := make([]api.NewBlob, len(files))
	memory := semaphore.NewWeighted(memoryBudget)
	group, sealing := errgroup.WithContext(ctx)
	group.SetLimit(workers)
	for i, file := range files {
		group.Go(func() (err error) {
			share := min(file.Size, memoryBudget)
			if err := memory.Acquire(sealing, share); err != nil {
				return err
			}
			defer memory.Release(share)
			if blobs[i], err = j.seal(sealing, file); err != nil {
				return fmt.Errorf("%s: %w", file.Path, err)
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
		if unused && b.Hash != "" {
			_ = os.Remove(filepath.Join(j.Origin, b.Hash))
		}
	}
	return blobs, err
}

func (j Job) seal(ctx context.Context, file File) (api.NewBlob, error) {
	source, err := os.Open(file.Path)
	if err != nil {
		return api.NewBlob{}, err
	}
	defer source.Close()
	sealed, key, err := blob.Seal(io.TeeReader(steppedReader{ctx, source}, j.Progress), file.Size)
	if err != nil {
		return api.NewBlob{}, err
	}
	hash := blob.Sum(sealed).String()
	return api.NewBlob{Hash: hash, BlobKey: key[:], BlobObject: api.BlobObject{
		Bucket: j.Bucket, Key: hash, Size: int64(len(sealed)),
		ContentType: cmp.Or(j.ContentType, contentType(source)),
		Name:        strings.ToValidUTF8(filepath.Base(file.Path), "?"),
	}}, safefile.Write(filepath.Join(j.Origin, hash), sealed, 0o644)
}

func contentType(file *os.File) string {
	if known := mime.TypeByExtension(filepath.Ext(file.Name())); known != "" {
		return known
	}
	head := make([]byte, sniffLength)
	n, _ := file.ReadAt(head, 0)
	return http.DetectContentType(head[:n])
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

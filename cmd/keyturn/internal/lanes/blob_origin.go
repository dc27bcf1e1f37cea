package lanes

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/internal/storage/objects"
)

// An origin is where ingest puts ciphertext. A folder is not written through package
// objects, whose files only their owner can read, since a web server must serve it.
type origin struct {
	// bucket and prefix are what the catalog says of it.
	bucket, prefix string
	folder         string
	s3             objects.Bucket // nil for a folder
}

func openOrigin(location string) (o origin, err error) {
	// A mistyped S3 address must not become a folder.
	if strings.Contains(location, "://") || strings.HasPrefix(strings.ToLower(location), "s3:") {
		if o.s3, err = objects.Open(location); err != nil {
			return o, cli.UsageErrorf("-o: %w", err)
		}
		if address, ok := strings.CutPrefix(o.s3.String(), "s3://"); ok {
			o.bucket, o.prefix, _ = strings.Cut(address, "/")
			return o, nil
		}
	}
	absolute, err := filepath.Abs(location)
	if err == nil {
		location, err = safefile.Resolve(location)
	}
	if err == nil {
		err = safefile.MkdirAll(location, 0o755)
	}
	return origin{bucket: filepath.Base(absolute), folder: location}, err
}

func (o origin) write(ctx context.Context, hash string, sealed []byte) error {
	if o.s3 != nil {
		return o.s3.Create(ctx, hash, bytes.NewReader(sealed), int64(len(sealed)))
	}
	return safefile.Write(filepath.Join(o.folder, hash), sealed, 0o644)
}

func (o origin) remove(ctx context.Context, hash string) error {
	if o.s3 != nil {
		return o.s3.Delete(ctx, hash)
	}
	return os.Remove(filepath.Join(o.folder, hash))
}

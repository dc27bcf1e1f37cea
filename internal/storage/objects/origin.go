package objects

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/keyturn/keyturn/internal/files/safefile"
)

// An Origin is a bucket that a web server or a CDN serves.
type Origin interface {
	Bucket
	// Publish is like Create, but a file is readable by others, and an object in S3 has a media type.
	Publish(ctx context.Context, name string, r io.Reader, size int64, options PublishOptions) error
}

// PublishOptions describe one object of an [Origin].
type PublishOptions struct {
	MediaType string
	// Replace lets the object take the place of an older one, at one moment.
	Replace bool
}

// OpenOrigin is [Open] for an origin. A folder's name may have a colon, and may be a link to a folder yet to be made.
func OpenOrigin(location string) (Origin, error) {
	bucket, err := Open(location)
	// A mistyped S3 address must not become a folder.
	if strings.TrimSpace(location) == "" || strings.Contains(location, "://") || looksLikeS3.MatchString(location) {
		origin, _ := bucket.(Origin)
		return origin, err
	}
	root, err := safefile.Resolve(location)
	if err != nil {
		return nil, err
	}
	return newFolder(root), nil
}

var looksLikeS3 = regexp.MustCompile(`^\s*(?i:s3)(?::|//)`)

func (f *folder) Publish(ctx context.Context, name string, r io.Reader, size int64, options PublishOptions) error {
	if err := checkName(name); err != nil {
		return err
	}
	if err := safefile.MkdirAll(filepath.Dir(f.path(name)), 0o777); err != nil {
		return err
	}
	create := safefile.CreateNew
	if options.Replace {
		create = safefile.Create
	}
	file, err := create(f.path(name), 0o666)
	if err == nil {
		defer file.Discard()
		_, err = io.Copy(file, &source{ctx: ctx, reader: r, size: size})
	}
	if err == nil {
		err = file.Commit()
	}
	if errors.Is(err, fs.ErrExist) {
		err = ErrExists
	}
	if err != nil {
		return fmt.Errorf("writing %s: %w", f.path(name), err)
	}
	return nil
}

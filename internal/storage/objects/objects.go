// Package objects stores named objects that are written once, in a folder or in S3.
package objects

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"regexp"
	"strings"
	"time"
	"unicode"
)

var (
	// ErrExists means that a name is taken.
	ErrExists = errors.New("an object of that name exists")
	// ErrNotFound means that no object has that name.
	ErrNotFound = errors.New("no such object")
)

// An Object is one entry of a listing.
type Object struct {
	Name     string
	Size     int64
	Modified time.Time
}

// A Bucket holds objects, and is safe for concurrent use. A name is parts joined by "/". A folder cannot hold both
// "a" and "a/b", and may not tell upper case from lower.
type Bucket interface {
	// Create stores a new object, whole and durably or not at all, and fails with [ErrExists] if the name is taken.
	// size is -1 if unknown, and memory then stays bounded. A reader that fails, or that does not hold exactly size
	// bytes, leaves nothing behind. After any other error the object may exist, since S3's answer can be lost.
	Create(ctx context.Context, name string, r io.Reader, size int64) error
	// Open reads an object for as long as ctx lasts. It reports [ErrNotFound] itself, not at the first read.
	Open(ctx context.Context, name string) (io.ReadSeekCloser, error)
	// ReadAt fills p from an offset, in one request. It fails if the object ends first.
	ReadAt(ctx context.Context, name string, p []byte, offset int64) error
	// List yields every object whose name starts with prefix and sorts after the given one, in byte order of
	// names. An error ends it.
	List(ctx context.Context, prefix, after string) iter.Seq2[Object, error]
	// Delete removes an object. A missing one is no error. A power cut may undo a recent Delete.
	Delete(ctx context.Context, name string) error
	// String is the location, without credentials.
	String() string
}

// looksLikeURL leaves out schemes of one letter, which are Windows drives.
var looksLikeURL = regexp.MustCompile(`^\s*(?:([A-Za-z][A-Za-z0-9+.-]+):|(?i:(s3))//)`)

const s3Scheme = "s3://"

// IsS3 reports whether location is in S3, and so is not a folder.
func IsS3(location string) bool { return strings.HasPrefix(location, s3Scheme) }

// InS3 returns the name of the S3 bucket that holds b, and b's prefix there. For a folder, ok is false.
func InS3(b Bucket) (bucket, prefix string, ok bool) {
	s, ok := b.(*s3)
	if !ok {
		return "", "", false
	}
	return s.bucket, strings.TrimSuffix(s.prefix, "/"), true
}

// Open returns the bucket at location: a folder, or s3://BUCKET/PREFIX. It touches neither disk nor network.
func Open(location string) (Bucket, error) {
	if strings.TrimSpace(location) == "" {
		return nil, errors.New("the location is empty: give a folder, or s3://BUCKET/PREFIX")
	}
	if path, ok := strings.CutPrefix(location, s3Scheme); ok {
		return newS3(path)
	}
	// The errors repeat only the scheme, since the rest may hold a password.
	match := looksLikeURL.FindStringSubmatch(location)
	switch {
	case match == nil:
		return newFolder(location), nil
	case strings.EqualFold(match[1]+match[2], "s3"):
		return nil, errors.New("write a location in S3 as s3://BUCKET/PREFIX, with a small s, a colon and two slashes")
	}
	return nil, fmt.Errorf("a location cannot start with %q: give a folder (./NAME if its name has a colon), "+
		"or s3://BUCKET/PREFIX with the server's address in AWS_ENDPOINT_URL", match[1]+":")
}

// reserved starts the names of a bucket's own files.
const reserved = ".keyturn-"

// checkName admits the same names to every kind of bucket, so that one can be copied to another.
func checkName(name string) error {
	if !fs.ValidPath(name) || name == "." || strings.Contains("/"+name, "/"+reserved) ||
		strings.Contains(name, `\`) || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("%q cannot be the name of an object", name)
	}
	return nil
}

// A source is what Create reads. It fails once ctx ends, and if the content is not of the size that was given.
type source struct {
	ctx        context.Context
	reader     io.Reader
	size, read int64
}

func (s *source) Read(p []byte) (int, error) {
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := s.reader.Read(p)
	s.read += int64(n)
	if s.size >= 0 && (s.read > s.size || err == io.EOF && s.read < s.size) {
		return 0, fmt.Errorf("the content does not have the %d bytes that were announced", s.size)
	}
	return n, err
}

func readFull(r io.Reader, p []byte) error {
	_, err := io.ReadFull(r, p)
	if err == io.EOF {
		return io.ErrUnexpectedEOF
	}
	return err
}

package objects

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/s3utils"

	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/internal/storage/pause"
)

const (
	maxAttempts  = 4
	stallTimeout = 20 * time.Second
)

// An s3 is a prefix in a bucket of S3, or of a server that speaks its protocol.
type s3 struct {
	bucket string
	prefix string // empty, or ends in a slash
	stall  time.Duration
	clock  fetch.Clock

	mu     sync.Mutex
	client *minio.Core
	// exclusive is set once the server has been seen to refuse a taken name.
	exclusive atomic.Bool
}

// newS3 takes what follows "s3://". Its errors do not repeat that, since it may hold a password.
func newS3(path string) (Bucket, error) {
	bucket, prefix, _ := strings.Cut(strings.TrimRight(path, "/"), "/")
	switch {
	case strings.ContainsAny(path, "@?") || strings.Contains(bucket, ":"):
		return nil, errors.New("s3://BUCKET/PREFIX takes no credentials, port or options: " +
			"set AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_ENDPOINT_URL and AWS_REGION")
	case s3utils.CheckValidBucketName(bucket) != nil:
		return nil, errors.New("s3:// must be followed by the name of a bucket: 3 to 63 letters, digits, dots " +
			"and hyphens. A server's address goes in AWS_ENDPOINT_URL")
	case prefix == "":
	case checkName(prefix) != nil:
		return nil, errors.New(`the prefix in s3://BUCKET/PREFIX has a backslash, or an empty, "." or ".." part`)
	default:
		prefix += "/"
	}
	return &s3{bucket: bucket, prefix: prefix, stall: stallTimeout}, nil
}

func (s *s3) String() string { return strings.TrimSuffix(s3Scheme+s.bucket+"/"+s.prefix, "/") }

// ClockAhead is [fetch.Clock.Ahead] for the answers that a bucket has had. A folder has none.
func ClockAhead(bucket Bucket) (_ time.Duration, known bool) {
	if s, ok := bucket.(*s3); ok {
		return s.clock.Ahead()
	}
	return 0, false
}

// connect reads the settings at the first use, and again until they are usable.
func (s *s3) connect() (_ *minio.Core, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.client == nil {
		s.client, err = newClient(s.stall, &s.clock)
	}
	return s.client, err
}

// retry runs a request until it succeeds or is refused, a few times at most, and only twice if it stalls.
// minio-go's own retries are off: they leave out a conflict and a cut answer, and hide an earlier attempt.
func (s *s3) retry(ctx context.Context, request func(*minio.Core) error) error {
	client, err := s.connect()
	if err != nil {
		return err
	}
	for attempt, stalls := 1, 0; ctx.Err() == nil; attempt++ {
		if err = request(client); err == nil {
			return nil
		} else if errors.Is(err, errStalled) {
			stalls++
		}
		if ctx.Err() == nil && (attempt == maxAttempts || stalls == 2 || !transient(err)) {
			return explain(err, client.EndpointURL().String())
		}
		pause.For(ctx, 25*time.Millisecond<<attempt)
	}
	if err != nil && !errors.Is(err, ctx.Err()) {
		return fmt.Errorf("%w: %w", ctx.Err(), explain(err, client.EndpointURL().String()))
	}
	return ctx.Err()
}

// failed says what was being done to which object, unless err is nil.
func (s *s3) failed(verb, name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s %s/%s: %w", verb, s, name, err)
}

func (s *s3) Delete(ctx context.Context, name string) error {
	if err := checkName(name); err != nil {
		return err
	}
	return s.failed("deleting", name, s.retry(ctx, func(client *minio.Core) error {
		err := client.RemoveObject(ctx, s.bucket, s.prefix+name, minio.RemoveObjectOptions{})
		if codeOf(err) == minio.NoSuchKey || isBareOK(err) {
			return nil
		}
		return err
	}))
}

func (s *s3) List(ctx context.Context, prefix, after string) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		options := minio.ListObjectsOptions{Prefix: s.prefix + prefix, Recursive: true, FetchOwner: new(false)}
		if after != "" {
			options.StartAfter = s.prefix + after
		}
		// A listing that got further before it failed goes on from there, with new attempts.
		for done := false; !done; {
			err := s.retry(ctx, func(client *minio.Core) error {
				from := options.StartAfter
				for found := range client.ListObjectsIter(ctx, s.bucket, options) {
					name, inside := strings.CutPrefix(found.Key, s.prefix)
					switch {
					case found.Err != nil && options.StartAfter != from:
						return nil
					case found.Err != nil:
						return found.Err
					case !inside || found.Key <= options.StartAfter:
						return errUnordered
					}
					options.StartAfter = found.Key
					// Consoles make folders as empty objects whose names end in a slash.
					if checkName(name) == nil && !yield(Object{name, found.Size, found.LastModified}, nil) {
						done = true
						return nil
					}
				}
				done = true
				return ctx.Err() // minio-go ends a cancelled listing as if it were whole
			})
			if err != nil {
				yield(Object{}, s.failed("listing", prefix, err))
				return
			}
		}
	}
}

func (s *s3) Open(ctx context.Context, name string) (io.ReadSeekCloser, error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	d := &download{s3: s, ctx: ctx, name: name}
	if err := s.retry(ctx, d.request); err != nil {
		return nil, s.failed("reading", name, err)
	}
	return d, nil
}

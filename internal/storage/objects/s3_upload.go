package objects

import (
	"bytes"
	"context"
	"crypto/md5"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/minio/minio-go/v7"
)

const (
	minPartSize = 8 << 20
	maxParts    = 10_000
	// writeHeader holds a random id, by which a Create whose answer was lost knows its own object.
	writeHeader  = "X-Amz-Meta-Keyturn-Write"
	abortTimeout = 5 * time.Second
)

// An upload is one Create. It sends the parts itself, because minio-go's PutObject takes a reader that fails with
// io.ErrUnexpectedEOF for one that has ended, and does not put the condition on the request that joins the parts.
type upload struct {
	*s3
	key, id  string
	content  io.Reader
	size     int64
	partSize int64
	PublishOptions
}

func (s *s3) newUpload(name string, content io.Reader, size int64) *upload {
	return &upload{
		s3: s, key: s.prefix + name, id: rand.Text(),
		content: content, size: size, partSize: max(minPartSize, size/maxParts+1),
	}
}

func (s *s3) Create(ctx context.Context, name string, r io.Reader, size int64) error {
	return s.Publish(ctx, name, r, size, PublishOptions{})
}

func (s *s3) Publish(ctx context.Context, name string, r io.Reader, size int64, options PublishOptions) error {
	if err := checkName(name); err != nil {
		return err
	}
	err := s.checkExclusive(ctx)
	if err == nil {
		u := s.newUpload(name, &source{ctx: ctx, reader: r, size: size}, size)
		u.PublishOptions = options
		err = u.run(ctx)
	}
	return s.failed("writing", name, err)
}

// checkExclusive writes one name until it is refused. Some servers ignore If-None-Match, and would overwrite objects.
func (s *s3) checkExclusive(ctx context.Context) error {
	for attempt := 0; !s.exclusive.Load(); attempt++ {
		if attempt == 2 {
			return errOverwrites
		}
		if err := s.newUpload(reserved+"probe", bytes.NewReader(nil), 0).run(ctx); errors.Is(err, ErrExists) {
			s.exclusive.Store(true)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// A part is held in memory, so that it can be sent again.
type part struct {
	data        []byte
	md5, sha256 string // a bucket with Object Lock requires the first, and the signature covers the second
}

func (u *upload) readPart() (part, error) {
	var buffer bytes.Buffer
	buffer.Grow(int(min(max(u.size, 0), u.partSize)) + bytes.MinRead)
	_, err := buffer.ReadFrom(io.LimitReader(u.content, u.partSize))
	weak, strong := md5.Sum(buffer.Bytes()), sha256.Sum256(buffer.Bytes())
	return part{buffer.Bytes(), base64.StdEncoding.EncodeToString(weak[:]), hex.EncodeToString(strong[:])}, err
}

func (u *upload) run(ctx context.Context) error {
	first, err := u.readPart()
	if err != nil {
		return err
	}
	options := minio.PutObjectOptions{UserMetadata: map[string]string{writeHeader: u.id}, DisableContentSha256: true}
	if options.ContentType = u.MediaType; int64(len(first.data)) == u.partSize {
		return u.runInParts(ctx, first, options)
	}
	u.setCondition(&options)
	return u.commit(ctx, func(client *minio.Core) (minio.UploadInfo, error) {
		return client.PutObject(ctx, u.bucket, u.key,
			bytes.NewReader(first.data), int64(len(first.data)), first.md5, first.sha256, options)
	})
}

func (u *upload) runInParts(ctx context.Context, next part, options minio.PutObjectOptions) (err error) {
	var uploadID string
	if err := u.retry(ctx, func(client *minio.Core) (err error) {
		uploadID, err = client.NewMultipartUpload(ctx, u.bucket, u.key, options)
		return err
	}); err != nil {
		return err
	}
	defer func() {
		if err != nil {
			u.abort(ctx, uploadID)
		}
	}()
	var parts []minio.CompletePart
	for len(next.data) > 0 {
		if len(parts) == maxParts {
			return fmt.Errorf("an object of unknown size cannot be over %d GiB", maxParts*minPartSize>>30)
		}
		var sent minio.ObjectPart
		if err := u.retry(ctx, func(client *minio.Core) (err error) {
			sent, err = client.PutObjectPart(ctx, u.bucket, u.key, uploadID, len(parts)+1,
				bytes.NewReader(next.data), int64(len(next.data)),
				minio.PutObjectPartOptions{Md5Base64: next.md5, Sha256Hex: next.sha256, DisableContentSha256: true})
			return err
		}); err != nil {
			return err
		}
		parts = append(parts, minio.CompletePart{PartNumber: len(parts) + 1, ETag: sent.ETag})
		if next, err = u.readPart(); err != nil {
			return err
		}
	}
	var ifNew minio.PutObjectOptions
	u.setCondition(&ifNew)
	return u.commit(ctx, func(client *minio.Core) (minio.UploadInfo, error) {
		return client.CompleteMultipartUpload(ctx, u.bucket, u.key, uploadID, parts, ifNew)
	})
}

func (u *upload) setCondition(options *minio.PutObjectOptions) {
	if !u.Replace {
		options.SetMatchETagExcept("*")
	}
}

// abort drops the parts. If that fails they stay, unlisted, until a lifecycle rule of the bucket removes them.
func (u *upload) abort(ctx context.Context, uploadID string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortTimeout)
	defer cancel()
	_ = u.retry(ctx, func(client *minio.Core) error {
		return client.AbortMultipartUpload(ctx, u.bucket, u.key, uploadID)
	})
}

// commit sends the request that takes the name. A refusal may be due to an earlier attempt whose answer was
// lost, and a refusal that comes early may be lost in turn, so the object itself says who wrote it.
func (u *upload) commit(ctx context.Context, send func(*minio.Core) (minio.UploadInfo, error)) error {
	return u.retry(ctx, func(client *minio.Core) error {
		_, err := send(client)
		code := codeOf(err)
		refused := code == minio.PreconditionFailed || code == minio.NoSuchUpload
		if !refused && (err == nil || code != "" || !transient(err) || errors.Is(err, errStalled)) {
			return err
		}
		switch found, statErr := client.StatObject(ctx, u.bucket, u.key, minio.StatObjectOptions{}); {
		case statErr == nil && found.Metadata.Get(writeHeader) == u.id:
			return nil
		case u.Replace: // The older object is no refusal.
		case statErr == nil, code == minio.PreconditionFailed && codeOf(statErr) == minio.NoSuchKey:
			return ErrExists
		case refused && codeOf(statErr) != minio.NoSuchKey:
			return statErr
		}
		return err
	})
}

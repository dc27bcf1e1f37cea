package objects

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"github.com/minio/minio-go/v7"
)

// A download reads one object. After a seek or a broken connection it asks for the rest of the same object.
type download struct {
	s3   *s3
	ctx  context.Context
	name string

	first          *minio.ObjectInfo // from the first answer
	body           io.ReadCloser
	offset, bodyAt int64
	closed         bool
	// end, if set, is the offset up to which it is wanted.
	end int64
}

func (d *download) request(client *minio.Core) error {
	var options minio.GetObjectOptions
	if d.end > 0 {
		options.Set("Range", fmt.Sprintf("bytes=%d-%d", d.offset, d.end-1))
	} else if d.offset > 0 {
		options.Set("Range", fmt.Sprintf("bytes=%d-", d.offset))
	}
	body, info, header, err := client.GetObject(d.ctx, d.s3.bucket, d.s3.prefix+d.name, options)
	if codeOf(err) == minio.NoSuchKey {
		return ErrNotFound
	} else if err != nil {
		return err
	}
	if d.first == nil {
		d.first = &info
	}
	d.body, d.bodyAt = body, d.offset
	ranged := strings.HasPrefix(header.Get("Content-Range"), fmt.Sprintf("bytes %d-", d.offset))
	switch {
	case info.ETag != d.first.ETag:
		err = errReplaced
	case info.Size < 0, d.offset > 0 && !ranged:
		err = errNoRanges
	}
	if err != nil {
		d.dropBody()
	}
	return err
}

func (s *s3) ReadAt(ctx context.Context, name string, p []byte, offset int64) error {
	if err := checkName(name); err != nil || len(p) == 0 {
		return err
	}
	return s.failed("reading", name, s.retry(ctx, func(client *minio.Core) error {
		d := &download{s3: s, ctx: ctx, name: name, offset: offset, end: offset + int64(len(p))}
		if err := d.request(client); err != nil {
			return err
		}
		defer d.dropBody()
		return readFull(d.body, p)
	}))
}

func (d *download) dropBody() {
	if d.body != nil {
		_ = d.body.Close()
		d.body = nil
	}
}

func (d *download) Read(p []byte) (n int, err error) {
	switch {
	case d.closed:
		return 0, fs.ErrClosed
	case d.offset >= d.first.Size:
		return 0, io.EOF
	case d.offset != d.bodyAt:
		d.dropBody()
	}
	err = d.s3.retry(d.ctx, func(client *minio.Core) (err error) {
		if d.body == nil {
			if err := d.request(client); err != nil {
				return err
			}
		}
		if n, err = d.body.Read(p); err != nil {
			d.dropBody()
		}
		if n > 0 {
			return nil
		} else if err == io.EOF {
			return io.ErrUnexpectedEOF
		}
		return err
	})
	d.offset += int64(n)
	d.bodyAt = d.offset
	return n, d.s3.failed("reading", d.name, err)
}

func (d *download) Seek(offset int64, whence int) (int64, error) {
	switch whence {
	case io.SeekCurrent:
		offset += d.offset
	case io.SeekEnd:
		offset += d.first.Size
	}
	if offset < 0 {
		return 0, errors.New("a seek to before the start of an object")
	}
	d.offset = offset
	return offset, nil
}

func (d *download) Close() error {
	d.closed = true
	d.dropBody()
	return nil
}

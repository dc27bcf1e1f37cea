package blob

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const (
	stallTimeout  = 30 * time.Second
	fetchAttempts = 3
)

var (
	// ErrNotAtOrigin means that the origin has nothing under that hash.
	ErrNotAtOrigin = errors.New("no such blob at the origin")
	// ErrHashMismatch means that the origin served other bytes than the hash names.
	ErrHashMismatch = errors.New("the bytes at the origin do not match the hash")

	errStalled = errors.New("the origin sent nothing for 30 s")
)

// Fetch returns the blob once its bytes match the hash. The origin is a folder
// or an http or https URL, and holds each blob under its hash. A URL's query,
// such as a CDN's signature, is kept. Nothing else is sent to identify the caller.
func Fetch(ctx context.Context, origin string, hash Hash) ([]byte, error) {
	fetch := fromFolder
	if strings.Contains(origin, "://") {
		fetch = fromURL
	}
	sealed, err := fetch(ctx, origin, hash)
	if err == nil && Sum(sealed) != hash {
		err = ErrHashMismatch
	}
	if err != nil {
		return nil, fmt.Errorf("blob %s: %w", hash, err)
	}
	return sealed, nil
}

func fromFolder(_ context.Context, origin string, hash Hash) ([]byte, error) {
	if info, err := os.Stat(origin); err != nil || !info.IsDir() {
		return nil, fmt.Errorf("the origin %q is neither a folder nor an http or https URL", origin)
	}
	file, err := os.Open(filepath.Join(origin, hash.String()))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, ErrNotAtOrigin
	}
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	return readBounded(file, info.Size())
}

func fromURL(ctx context.Context, origin string, hash Hash) ([]byte, error) {
	base, err := url.Parse(origin)
	if err != nil || (base.Scheme != "http" && base.Scheme != "https") || base.Host == "" {
		return nil, errors.New("the origin is neither a folder nor an http or https URL")
	}
	for attempt := 1; ; attempt++ {
		sealed, transient, err := download(ctx, base.JoinPath(hash.String()))
		if err == nil || !transient || attempt == fetchAttempts {
			return sealed, err
		}
		select {
		case <-time.After(time.Duration(attempt) * 100 * time.Millisecond):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func download(ctx context.Context, from *url.URL) (sealed []byte, transient bool, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stall := time.AfterFunc(stallTimeout, func() { cancel(errStalled) })
	defer stall.Stop()

	request, err := http.NewRequestWithContext(ctx, http.MethodGet, from.String(), nil)
	if err != nil {
		return nil, false, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		// A url.Error repeats the query, which may be a credential.
		return nil, true, fmt.Errorf("reaching the origin %s: %w", from.Host, errors.Unwrap(err))
	}
	defer response.Body.Close()
	switch status := response.StatusCode; status {
	case http.StatusOK:
	case http.StatusNotFound, http.StatusGone:
		return nil, false, ErrNotAtOrigin
	default:
		transient = status >= http.StatusInternalServerError || status == http.StatusTooManyRequests
		return nil, transient, fmt.Errorf("the origin %s answered %d %s", from.Host, status, http.StatusText(status))
	}
	sealed, err = readBounded(watchedReader{response.Body, stall}, response.ContentLength)
	if err != nil {
		return nil, !errors.Is(err, ErrTooLarge), fmt.Errorf("reading from the origin %s: %w", from.Host, err)
	}
	return sealed, false, nil
}

// readBounded reads a blob of the announced size, which is negative if unknown.
func readBounded(r io.Reader, size int64) ([]byte, error) {
	const limit = min(MaxSize+Overhead, math.MaxInt-bytes.MinRead)
	if size > limit {
		return nil, ErrTooLarge
	}
	buffer := bytes.NewBuffer(make([]byte, 0, max(size, 0)+bytes.MinRead))
	n, err := buffer.ReadFrom(io.LimitReader(r, limit+1))
	if n > limit {
		return nil, ErrTooLarge
	}
	return buffer.Bytes(), err
}

// A watchedReader lets a download be slow, but not silent.
type watchedReader struct {
	io.Reader
	stall *time.Timer
}

func (r watchedReader) Read(p []byte) (int, error) {
	r.stall.Reset(stallTimeout)
	return r.Reader.Read(p)
}

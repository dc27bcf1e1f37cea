package blob

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/fetch"
)

const (
	stallTimeout  = 30 * time.Second
	fetchAttempts = 3
	maxRedirects  = 10
	maxFetched    = min(MaxSize+Overhead, math.MaxInt-bytes.MinRead)
)

var (
	// ErrNotAtOrigin means that the origin has nothing under that hash.
	ErrNotAtOrigin = errors.New("no such blob at the origin")
	// ErrHashMismatch means that the origin served other bytes than the hash names.
	ErrHashMismatch = errors.New("the bytes at the origin do not match the hash")
)

// Fetch returns the blob once its bytes match the hash. The origin is a folder
// or an http or https URL, and holds each blob under its hash. A URL's query,
// such as a CDN's signature, is kept. Nothing else is sent to identify the caller.
func Fetch(ctx context.Context, origin string, hash Hash) ([]byte, error) {
	read := fromFolder
	if strings.Contains(origin, "://") {
		read = fromURL
	}
	sealed, err := read(ctx, origin, hash)
	if errors.Is(err, fetch.ErrTooLarge) {
		err = ErrTooLarge
	} else if err == nil && Sum(sealed) != hash {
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
	return fetch.ReadAll(file, info.Size(), maxFetched)
}

func fromURL(ctx context.Context, origin string, hash Hash) ([]byte, error) {
	base, err := fetch.ParseURL(origin, fetch.AnyURL)
	if err != nil {
		return nil, errors.New("the origin is neither a folder nor an http or https URL")
	}
	sealed, err := fetch.Client{
		HTTP: *http.DefaultClient, Allow: fetch.AnyURL, MaxRedirects: maxRedirects,
		MaxSize: maxFetched, StallTimeout: stallTimeout, Attempts: fetchAttempts,
	}.Get(ctx, base.JoinPath(hash.String()).String())
	failed, ok := errors.AsType[*fetch.Error](err)
	if ok && (failed.Status == http.StatusNotFound || failed.Status == http.StatusGone) {
		return nil, ErrNotAtOrigin
	}
	return sealed, err
}

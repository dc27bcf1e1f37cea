// Package blob encrypts media for a CDN: one ciphertext for every viewer.
//
// A blob is nonce(24) ‖ XChaCha20-Poly1305(key, plaintext). Its [Hash], the
// BLAKE3 of all those bytes, is its name at the origin and the id of its key.
//
//	sealed, key, err := blob.Seal(file, size)
//	hash := blob.Sum(sealed)
//
// A viewer gets the bytes from anywhere with [Fetch], which trusts only the
// hash, and the key from package player:
//
//	sealed, err := blob.Fetch(ctx, "https://cdn.example/media", hash)
//	plaintext, err := blob.Open(sealed, key)
//
// One tag covers the whole blob, so it is held in memory, once. Cut long media
// into segments.
package blob

import (
	"bytes"
	"context"
	"crypto/cipher"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/crypto/chacha20poly1305"
	"lukechampine.com/blake3"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/storage/objects"
)

const (
	// MaxSize is the most plaintext that one blob holds.
	MaxSize int64 = 4 << 30
	// Overhead is how much longer a blob is than its plaintext.
	Overhead = nonceSize + chacha20poly1305.Overhead

	nonceSize = chacha20poly1305.NonceSizeX
)

var (
	// ErrTooLarge means that the plaintext is over [MaxSize].
	ErrTooLarge = errors.New("larger than 4 GiB, the limit for one blob")
	// ErrAuthFailed means that the key is another blob's, or the blob is damaged.
	ErrAuthFailed = errors.New("the key does not open this blob")
)

// A Hash names a blob. As text it is 64 hexadecimal digits in lower case.
type Hash [32]byte

// Sum returns the hash of a sealed blob.
func Sum(sealed []byte) Hash { return blake3.Sum256(sealed) }

// ParseHash reads a hash in either letter case.
func ParseHash(text string) (Hash, error) {
	decoded, err := hex.DecodeString(textfile.Trim(text))
	if err != nil || len(decoded) != len(Hash{}) {
		return Hash{}, errors.New("not a blob hash, which is 64 hexadecimal digits")
	}
	return Hash(decoded), nil
}

func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText implements [encoding.TextMarshaler].
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *Hash) UnmarshalText(text []byte) (err error) {
	*h, err = ParseHash(string(text))
	return err
}

// Seal encrypts plaintext, which must be exactly size bytes, under a new key.
func Seal(plaintext io.Reader, size int64) ([]byte, escrow.Key, error) {
	if size < 0 {
		return nil, escrow.Key{}, errors.New("the size of a blob cannot be negative")
	}
	if size > min(MaxSize, math.MaxInt-Overhead) {
		return nil, escrow.Key{}, ErrTooLarge
	}
	buffer := make([]byte, size+Overhead)
	nonce, body := buffer[:nonceSize], buffer[nonceSize:]
	// Reading one byte too many shows a file that grew meanwhile.
	n, err := io.ReadFull(plaintext, body[:size+1])
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, escrow.Key{}, err
	}
	if int64(n) != size {
		return nil, escrow.Key{}, fmt.Errorf("its size changed from %d bytes while it was being read", size)
	}
	key := escrow.NewKey()
	rand.Read(nonce)
	newCipher(key).Seal(body[:0], nonce, body[:size], nil)
	return buffer, key, nil
}

// Open decrypts in place: it overwrites sealed, also when it fails.
func Open(sealed []byte, key escrow.Key) ([]byte, error) {
	if len(sealed) < Overhead {
		return nil, ErrAuthFailed
	}
	nonce, body := sealed[:nonceSize], sealed[nonceSize:]
	plaintext, err := newCipher(key).Open(body[:0], nonce, body, nil)
	if err != nil {
		return nil, ErrAuthFailed
	}
	return plaintext, nil
}

func newCipher(key escrow.Key) cipher.AEAD {
	aead, err := chacha20poly1305.NewX(key[:])
	if err != nil {
		panic(err) // only for a key of the wrong length
	}
	return aead
}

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

// Fetch returns the blob once its bytes match the hash. The origin is a folder, an
// http or https URL or s3://BUCKET/PREFIX, and holds each blob under its hash. A URL's
// query, such as a CDN's signature, is kept, and S3 is read with the credentials that
// AWS's tools would use. Nothing else is sent to identify the caller.
func Fetch(ctx context.Context, origin string, hash Hash) ([]byte, error) {
	read := fromFolder
	if objects.IsS3(strings.ToLower(origin)) {
		read = fromS3
	} else if strings.Contains(origin, "://") {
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
	sealed, err := fetch.ReadFile(filepath.Join(origin, hash.String()), maxFetched)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, ErrNotAtOrigin
	}
	return sealed, err
}

func fromS3(ctx context.Context, origin string, hash Hash) ([]byte, error) {
	bucket, err := objects.Open(origin)
	if err != nil {
		return nil, err
	}
	object, err := bucket.Open(ctx, hash.String())
	if errors.Is(err, objects.ErrNotFound) {
		return nil, ErrNotAtOrigin
	} else if err != nil {
		return nil, err
	}
	defer object.Close()
	size, err := object.Seek(0, io.SeekEnd)
	if err == nil {
		_, err = object.Seek(0, io.SeekStart)
	}
	if err != nil {
		return nil, err
	}
	if size > maxFetched {
		return nil, ErrTooLarge
	}
	sealed := make([]byte, size)
	_, err = io.ReadFull(object, sealed)
	return sealed, err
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
	if failed, ok := errors.AsType[*fetch.Error](err); ok {
		if failed.Status == http.StatusNotFound || failed.Status == http.StatusGone {
			return nil, ErrNotAtOrigin
		}
		// Some CDNs put their access token in the path, so only the host is named.
		failed.URL = "the origin " + base.Host
	}
	return sealed, err
}

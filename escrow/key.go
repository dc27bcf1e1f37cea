// Package escrow holds content keys and the state around them.
//
// A [Key] opens one sealed entry and is known by a key id, which [KeyID] builds
// from a workbook's prefix and the entry's path:
//
//	escrow.KeyID("shop", "vfs.sqlite") // "shop:dmZzLnNxbGl0ZQ"
//
// Sealing takes its keys from a [KeyFunc], and opening asks a [Provider] for
// them. Package actors supplies both in process, and package release/client
// supplies both over HTTP.
//
// Behind them, all state is a set of named [Record] values: keys, tokens,
// counters, and the records of each lane (a way of delivering keys). They are
// read from a [Table] in memory and changed by a [Tx], which a [Store] makes
// durable. No record is ever removed. Revoking one leaves a tombstone, so that an
// older copy of it, from a backup or a slow node, is known to be older.
package escrow

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"

	"github.com/keyturn/keyturn/internal/text/redact"
)

const (
	// KeySize is the length of a content key in bytes.
	KeySize = 32
	// Algorithm names the cipher of a sealed entry in manifests and answers.
	Algorithm = "aes-256-gcm"
)

// ErrNoSuchKey means that a key is unknown, revoked, or not for this caller.
var ErrNoSuchKey = errors.New("no such key")

// A Key is a content key. It prints as redacted under fmt, slog and
// encoding/json; slice it to get at the bytes.
type Key [KeySize]byte

// NewKey returns a random key.
func NewKey() Key {
	var key Key
	rand.Read(key[:])
	return key
}

// KeyFromBytes copies b, which must be [KeySize] bytes long.
func KeyFromBytes(b []byte) (Key, error) {
	if len(b) != KeySize {
		return Key{}, fmt.Errorf("a key must be %d bytes, not %d", KeySize, len(b))
	}
	return Key(b), nil
}

// Format implements [fmt.Formatter].
func (Key) Format(f fmt.State, verb rune) { redact.Always{}.Format(f, verb) }

// LogValue implements [slog.LogValuer].
func (Key) LogValue() slog.Value { return redact.Always{}.LogValue() }

// MarshalJSON implements [encoding/json.Marshaler].
func (Key) MarshalJSON() ([]byte, error) { return redact.Always{}.MarshalJSON() }

// A NamedKey is a key with its id.
type NamedKey struct {
	ID  string
	Key Key
}

// A KeyFunc returns a fresh key for each path, in order.
type KeyFunc func(ctx context.Context, paths []string) ([]NamedKey, error)

// A Provider releases keys.
type Provider interface {
	// Keys returns the key for each id, in order. When one fails it returns the
	// keys before it and the error, so the length of the result is the index of
	// the id that failed.
	Keys(ctx context.Context, ids []string) ([]Key, error)
}

// An Opener is a [Provider] that can release a set of keys as one, so that an open
// which is refused, or loses a race, uses up none of their releases.
type Opener interface {
	// Open returns the key for each id, in order, or none. If an id is refused, the
	// error is a [*RefusedError]. No id may be given twice.
	Open(ctx context.Context, ids []string) ([]Key, error)
}

// A RefusedError says at which id an [Opener] stopped.
type RefusedError struct {
	// Index is the place of that id in the request.
	Index int
	Err   error
}

// Error returns the text of Err.
func (e *RefusedError) Error() string { return e.Err.Error() }

// Unwrap returns Err.
func (e *RefusedError) Unwrap() error { return e.Err }

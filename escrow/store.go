package escrow

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/keyturn/keyturn/internal/text/redact"
)

var (
	// ErrStale means that a [Condition] did not hold, so nothing was written.
	ErrStale = errors.New("a record changed since it was read")
	// ErrTooLarge means that one transaction exceeds what the store can commit.
	ErrTooLarge = errors.New("too large for one write")
)

// An Item is one named value in a [Store]. It prints as redacted.
type Item struct {
	Name  string
	Value []byte
	// Version is that of the commit that last wrote the item, or 0 if none has.
	Version int64
}

// Format implements [fmt.Formatter].
func (Item) Format(f fmt.State, verb rune) { redact.Always{}.Format(f, verb) }

// LogValue implements [slog.LogValuer].
func (Item) LogValue() slog.Value { return redact.Always{}.LogValue() }

// MarshalJSON implements [encoding/json.Marshaler].
func (Item) MarshalJSON() ([]byte, error) { return redact.Always{}.MarshalJSON() }

// A Condition holds while the named item has that version. Version 0 requires
// that it has never been written.
type Condition struct {
	Name    string
	Version int64
}

// Limits bound one commit.
type Limits struct {
	// Items is the most conditions, and also the most writes. It is at least 120.
	Items int
	// Bytes is the most that the names in both and the values may add up to.
	Bytes int
}

// A Store is a durable, versioned map with compare-and-set. It is safe for
// concurrent use. Values that it returns belong to the caller.
type Store interface {
	// Get returns the item, with Version 0 if it has never been written.
	Get(ctx context.Context, name string) (Item, error)

	// Scan visits every item as of one moment, in any order and one at a time,
	// and returns a version no older than the last commit before that moment.
	// Visit must not call the store.
	Scan(ctx context.Context, visit func(Item) error) (version int64, err error)

	// Commit stores all the writes, whose names differ, or none of them, and
	// returns once they are durable. Their new version is higher than any
	// before. If a condition does not hold, the error is [ErrStale]. After any
	// other error but [ErrTooLarge], only a read can tell whether they were stored.
	Commit(ctx context.Context, conditions []Condition, writes []Item) (version int64, err error)

	Limits() Limits
	Close() error
}

// A SharedStore is a [Store] that other processes write to as well.
type SharedStore interface {
	Store

	// Head returns the version of the latest commit, read linearizably.
	Head(ctx context.Context) (int64, error)

	// Watch calls apply with each commit after the given version, whole and in
	// order, until it fails or ctx ends. It never skips a commit: when it cannot
	// go on it returns an error, and the caller starts again from a Scan.
	Watch(ctx context.Context, after int64, apply func(version int64, writes []Item) error) error
}

// A BoundedStore is a [Store] that would refuse even a revocation once it is full.
type BoundedStore interface {
	Store

	// Room returns an error, which callers are shown, while the space that is left
	// must be kept for revocations. It does not wait.
	Room() error
}

package escrow

import (
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/keyturn/keyturn/internal/records/layout"
	"github.com/keyturn/keyturn/internal/text/redact"
)

// A Record is one immutable version of a named value, or the tombstone of one.
// A nil *Record stands for a name that has never been written. It prints as
// redacted.
type Record struct {
	packed  packed
	version int64
}

// NewRecord returns a live record that no store has yet.
func NewRecord(name string, value []byte, modified time.Time) *Record {
	return newRecord(name, layout.Live, value, modified)
}

// NewTombstone returns the record that says that name was revoked.
func NewTombstone(name string, modified time.Time) *Record {
	return newRecord(name, layout.Tombstone, nil, modified)
}

func newRecord(name string, state byte, value []byte, modified time.Time) *Record {
	return pack(name, layout.Append(make([]byte, 0, layout.HeaderSize), state, modified, nil), value)
}

// ParseRecord reads a record from a store's item.
func ParseRecord(item Item) (*Record, error) {
	if len(item.Value) < layout.HeaderSize || item.Value[0] < layout.Live || item.Value[0] > layout.Guard {
		return nil, errors.New("a stored record is damaged, or was written by a newer keyturn")
	}
	record := pack(item.Name, item.Value[:layout.HeaderSize], item.Value[layout.HeaderSize:])
	record.version = item.Version
	return record, nil
}

func (r *Record) stored() []byte { return r.packed.stored() }

// Item returns the record as a store holds it. The value must not be changed.
func (r *Record) Item() Item { return Item{Name: r.Name(), Value: r.stored(), Version: r.version} }

// Name returns the record's name, whose kind stands before the first slash.
func (r *Record) Name() string { return r.packed.name() }

// Live reports whether r exists and is not a tombstone.
func (r *Record) Live() bool { return r != nil && r.stored()[0] != layout.Tombstone }

// Revoked reports whether r is a tombstone.
func (r *Record) Revoked() bool { return r != nil && r.stored()[0] == layout.Tombstone }

// Value returns a live record's value, which must not be changed, or else nil.
func (r *Record) Value() []byte {
	if !r.Live() {
		return nil
	}
	return r.stored()[layout.HeaderSize:]
}

// Modified returns when the record was written. For one name it only ever
// grows, even if the clock is set back, so it orders copies from different stores.
func (r *Record) Modified() time.Time {
	return time.Unix(0, int64(binary.BigEndian.Uint64(r.stored()[1:]))).UTC()
}

// Version returns the version of the commit that wrote r, or 0. It is negative for
// the stand-in that a [Table] returns for a tombstone that it has evicted.
func (r *Record) Version() int64 {
	if r == nil {
		return 0
	}
	return r.version
}

// Format implements [fmt.Formatter].
func (Record) Format(f fmt.State, verb rune) { redact.Always{}.Format(f, verb) }

// LogValue implements [slog.LogValuer].
func (Record) LogValue() slog.Value { return redact.Always{}.LogValue() }

// MarshalJSON implements [encoding/json.Marshaler].
func (Record) MarshalJSON() ([]byte, error) { return redact.Always{}.MarshalJSON() }

// Package keys is the records that hold content keys, and the transactions on
// them: who owns a prefix, what an overwrite keeps, how releases are counted.
package keys

import (
	"encoding/binary"
	"errors"
	"iter"
	"strings"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/text/redact"
)

// Kind is the kind of a key's record.
const Kind = "key"

const (
	namePrefix   = Kind + "/"
	recordFormat = 1
)

var errDamaged = errors.New("a key's record is damaged, or was written by a newer keyturn")

// Name returns the name of the record for a key id.
func Name(id string) string { return namePrefix + id }

// ID is the inverse of [Name].
func ID(name string) (string, bool) { return strings.CutPrefix(name, namePrefix) }

// A Record is one escrowed key. Its slices may alias the table: replace them,
// never change them.
type Record struct {
	redact.Always

	// Created is when this key material was put, in Unix nanoseconds. A change
	// of policy or recipients keeps it, so it tells one key under an id from the next.
	Created int64
	Tenant  string
	// Lane is empty for /rcp/key. A key leaves only through its own lane.
	Lane string
	// Key is empty in wrapped custody, and for a key that its lane derives.
	Key        []byte
	Recipients Recipients
	// Meta is the lane's own.
	Meta   []byte
	Policy Policy
}

// Encode returns format(1) ‖ created(8) ‖ the other fields, each after its length.
func (r *Record) Encode() []byte {
	out := binary.BigEndian.AppendUint64([]byte{recordFormat}, uint64(r.Created))
	return appendFields(out, []byte(r.Tenant), []byte(r.Lane), r.Policy, r.Key, r.Meta, r.Recipients)
}

// Decode reads the value of a live record.
func Decode(value []byte) (Record, error) {
	if len(value) < 9 || value[0] != recordFormat {
		return Record{}, errDamaged
	}
	var f [6][]byte
	if rest, ok := cutFields(value[9:], f[:]); !ok || len(rest) > 0 {
		return Record{}, errDamaged
	}
	return Record{
		Created: int64(binary.BigEndian.Uint64(value[1:])),
		Tenant:  string(f[0]), Lane: string(f[1]), Policy: f[2], Key: f[3], Meta: f[4], Recipients: f[5],
	}, nil
}

// Load returns the live key with that id, or [escrow.ErrNoSuchKey].
func Load(table escrow.Reader, id string) (Record, error) {
	stored := table.Get(Name(id))
	if !stored.Live() {
		return Record{}, escrow.ErrNoSuchKey
	}
	return Decode(stored.Value())
}

// Save writes back a record that [Load] returned.
func Save(tx *escrow.Tx, id string, record *Record) { tx.Put(Name(id), record.Encode()) }

// Recipients is an encoded list of [Recipient], searched without decoding it.
type Recipients []byte

// A Recipient is one copy of a key in wrapped custody.
type Recipient struct {
	DID     string
	Wrapped []byte
	// AddedBy is the DID that granted this copy, or empty if the sealer did.
	AddedBy string
}

// With returns a new list with one more recipient.
func (list Recipients) With(r Recipient) Recipients {
	return appendFields(list[:len(list):len(list)], []byte(r.DID), r.Wrapped, []byte(r.AddedBy))
}

// Find returns the copy wrapped to did, or nil.
func (list Recipients) Find(did string) []byte {
	for f := range list.fields {
		if string(f[0]) == did {
			return f[1]
		}
	}
	return nil
}

// All yields the recipients in the order in which they were added.
func (list Recipients) All() iter.Seq[Recipient] {
	return func(yield func(Recipient) bool) {
		for f := range list.fields {
			if !yield(Recipient{DID: string(f[0]), Wrapped: f[1], AddedBy: string(f[2])}) {
				return
			}
		}
	}
}

func (list Recipients) fields(yield func([3][]byte) bool) {
	for rest := []byte(list); len(rest) > 0; {
		var f [3][]byte
		var ok bool
		if rest, ok = cutFields(rest, f[:]); !ok || !yield(f) {
			return
		}
	}
}

func appendFields(out []byte, fields ...[]byte) []byte {
	for _, field := range fields {
		out = append(binary.AppendUvarint(out, uint64(len(field))), field...)
	}
	return out
}

func cutFields(data []byte, fields [][]byte) (rest []byte, ok bool) {
	for i := range fields {
		length, size := binary.Uvarint(data)
		if size <= 0 || length > uint64(len(data)-size) {
			return nil, false
		}
		end := size + int(length)
		fields[i], data = data[size:end:end], data[end:]
	}
	return data, true
}

package disk

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"

	bolt "go.etcd.io/bbolt"

	"github.com/keyturn/keyturn/escrow"
)

// Format 1 has two buckets. Numbers are big-endian.
//
//	keyturn: "format"           → "1"
//	         "summary"          → version(8) ‖ total(8) ‖ CRC-32C of both(4)
//	items:   version(8) ‖ name  → CRC-32C of the key and the value(4) ‖ value
//
// With the version first, a commit's new rows share the last few pages. Sorted by
// name, which package atrest makes random, each would cost pages of its own.
const (
	format      = "1"
	versionSize = 8
	rowHeader   = 4
	summarySize = 20
)

var (
	headBucket  = []byte("keyturn")
	itemsBucket = []byte("items")
	formatKey   = []byte("format")
	summaryKey  = []byte("summary")

	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func damaged(why string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(why, args...))
}

func keyOf(version int64, name string) []byte {
	return append(binary.BigEndian.AppendUint64(make([]byte, 0, versionSize+len(name)), uint64(version)), name...)
}

func splitKey(key []byte) (version int64, name string) {
	return int64(binary.BigEndian.Uint64(key)), string(key[versionSize:])
}

// A row is a value as it is stored.
type row []byte

func newRow(key, value []byte) row {
	stored := make([]byte, 0, rowHeader+len(value))
	return append(binary.BigEndian.AppendUint32(stored, checksum(key, value)), value...)
}

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

func (r row) check(key []byte) error {
	if len(key) < versionSize || len(r) < rowHeader || binary.BigEndian.Uint32(r) != checksum(key, r.value()) {
		return damaged("a record fails its checksum")
	}
	return nil
}

func (r row) value() []byte { return r[rowHeader:] }

// item returns a copy that outlives the transaction.
func (r row) item(key []byte) escrow.Item {
	version, name := splitKey(key)
	return escrow.Item{Name: name, Value: bytes.Clone(r.value()), Version: version}
}

// weightOf is what a row adds to [summary.total]: 2³² to count it, and its checksum.
func weightOf(checksum uint32) uint64 { return 1<<32 + uint64(checksum) }

func (r row) weight() uint64 {
	if len(r) < rowHeader {
		return 0
	}
	return weightOf(binary.BigEndian.Uint32(r))
}

// A summary describes the whole store as of its latest commit.
type summary struct {
	version int64
	// total sums the rows' weights. A row's own checksum cannot show that the
	// row has gone missing, or that a lost write left an older one in its place.
	total uint64
}

func readSummary(tx *bolt.Tx) (summary, error) {
	head := tx.Bucket(headBucket)
	if head == nil || head.Get(formatKey) == nil {
		return summary{}, damaged("it is a bbolt file, but not one of keyturn's")
	}
	if found := head.Get(formatKey); string(found) != format {
		return summary{}, fmt.Errorf(
			"the store has format %.8q and this keyturn reads format %s: use a newer keyturn", found, format)
	}
	stored := head.Get(summaryKey)
	if tx.Bucket(itemsBucket) == nil || len(stored) != summarySize ||
		binary.BigEndian.Uint32(stored[16:]) != crc32.Checksum(stored[:16], castagnoli) {
		return summary{}, damaged("its summary fails its checksum")
	}
	return summary{version: int64(binary.BigEndian.Uint64(stored)), total: binary.BigEndian.Uint64(stored[8:])}, nil
}

func (s summary) write(tx *bolt.Tx) error {
	stored := binary.BigEndian.AppendUint64(make([]byte, 0, summarySize), uint64(s.version))
	stored = binary.BigEndian.AppendUint64(stored, s.total)
	stored = binary.BigEndian.AppendUint32(stored, crc32.Checksum(stored, castagnoli))
	return tx.Bucket(headBucket).Put(summaryKey, stored)
}

// An editor changes rows and keeps the summary in step, which the caller writes.
type editor struct {
	summary
	items *bolt.Bucket
}

func edit(tx *bolt.Tx) (*editor, error) {
	head, err := readSummary(tx)
	if err != nil {
		return nil, err
	}
	items := tx.Bucket(itemsBucket)
	items.FillPercent = 1 // rows are only added at the end, so this halves the file (BenchmarkCommit)
	return &editor{summary: head, items: items}, nil
}

func (e *editor) add(key, value []byte) error {
	stored := newRow(key, value)
	e.total += stored.weight()
	return e.items.Put(key, stored)
}

func (e *editor) remove(key []byte) error {
	e.total -= row(e.items.Get(key)).weight()
	return e.items.Delete(key)
}

func initialize(tx *bolt.Tx) error {
	if _, err := tx.CreateBucket(itemsBucket); err != nil {
		return err
	}
	head, err := tx.CreateBucket(headBucket)
	if err != nil {
		return err
	}
	if err := head.Put(formatKey, []byte(format)); err != nil {
		return err
	}
	return summary{}.write(tx)
}

// scan visits every row, and fails unless they are the ones that were written.
func scan(tx *bolt.Tx, visit func(key []byte, stored row) error) (summary, error) {
	head, err := readSummary(tx)
	if err != nil {
		return summary{}, err
	}
	var total uint64
	err = tx.Bucket(itemsBucket).ForEach(func(key, stored []byte) error {
		if err := row(stored).check(key); err != nil {
			return err
		}
		total += row(stored).weight()
		return visit(key, stored)
	})
	if err != nil {
		return summary{}, err
	}
	if total != head.total {
		return summary{}, damaged("records are missing or out of date")
	}
	return head, nil
}

func checkRows(tx *bolt.Tx) error {
	_, err := scan(tx, func([]byte, row) error { return nil })
	return err
}

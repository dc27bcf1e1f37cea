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
//	keyturn: "format"    → "1"
//	         "summary"   → version(8) ‖ total(8) ‖ CRC-32C of both(4)
//	items:   "/" ‖ name  → CRC-32C of the key and the rest(4) ‖ version(8) ‖ value
//
// The slash is there because bbolt has no empty key.
const (
	format      = "1"
	rowHeader   = 12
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

func keyOf(name string) []byte { return []byte("/" + name) }

// A row is an item as it is stored. It is nil for an item never written.
type row []byte

func newRow(key, value []byte, version int64) row {
	stored := make([]byte, 4, rowHeader+len(value))
	stored = append(binary.BigEndian.AppendUint64(stored, uint64(version)), value...)
	binary.BigEndian.PutUint32(stored, row(stored).checksum(key))
	return stored
}

func (r row) checksum(key []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, r[4:])
}

func (r row) check(key []byte) error {
	if len(key) == 0 || len(r) < rowHeader || binary.BigEndian.Uint32(r) != r.checksum(key) {
		return damaged("a record fails its checksum")
	}
	return nil
}

func (r row) version() int64 { return int64(binary.BigEndian.Uint64(r[4:])) }

func (r row) value() []byte { return r[rowHeader:] }

// item returns a copy that outlives the transaction.
func (r row) item(key []byte) escrow.Item {
	return escrow.Item{Name: string(key[1:]), Value: bytes.Clone(r.value()), Version: r.version()}
}

// weight is the row's share of [summary.total].
func (r row) weight() uint64 {
	if len(r) < rowHeader {
		return 0
	}
	return 1<<32 + uint64(binary.BigEndian.Uint32(r))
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
		return summary{}, fmt.Errorf("the store has format %.8q and this keyturn reads format %s: use a newer keyturn", found, format)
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

// put stores an item and counts it in the summary.
func (s *summary) put(items *bolt.Bucket, item escrow.Item) error {
	key := keyOf(item.Name)
	stored := newRow(key, item.Value, item.Version)
	s.total += stored.weight() - row(items.Get(key)).weight()
	return items.Put(key, stored)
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

// readItem returns an item whose value is valid until the transaction ends.
func readItem(items *bolt.Bucket, name string) (escrow.Item, error) {
	key := keyOf(name)
	stored := row(items.Get(key))
	if stored == nil {
		return escrow.Item{Name: name}, nil
	}
	if err := stored.check(key); err != nil {
		return escrow.Item{}, err
	}
	return escrow.Item{Name: name, Value: stored.value(), Version: stored.version()}, nil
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

func verify(tx *bolt.Tx) error {
	_, err := scan(tx, func([]byte, row) error { return nil })
	return err
}

// apply checks the conditions, makes the writes, and returns their version.
func apply(tx *bolt.Tx, conditions []escrow.Condition, writes []escrow.Item) (int64, error) {
	head, err := readSummary(tx)
	if err != nil {
		return 0, err
	}
	items := tx.Bucket(itemsBucket)
	for _, condition := range conditions {
		item, err := readItem(items, condition.Name)
		if err != nil {
			return 0, err
		}
		if item.Version != condition.Version {
			return 0, escrow.ErrStale
		}
	}
	head.version++
	for _, write := range writes {
		write.Version = head.version
		if err := head.put(items, write); err != nil {
			return 0, err
		}
	}
	return head.version, head.write(tx)
}

package keys

import (
	"encoding/binary"
	"math"

	"github.com/keyturn/keyturn/escrow"
)

// A count has its own record, so that counting never makes a key look newer
// than its revocation. The value is since(8) ‖ count(8).
const counterPrefix = "count/"

// A Counter counts the releases of one record. A key with a serial number may also have been
// counted with many others at once, in its edition's [Runs], and its count is the sum of both.
type Counter struct {
	// Of is the name of that record, which need not exist.
	Of string
	// Since tells successive keys under one name apart. A later one starts at 0.
	Since int64

	Edition string
	Serial  int64
}

// Read returns the number of releases so far.
func (c Counter) Read(table escrow.Reader) int64 {
	releases, _ := c.ReadWithCountings(table)
	return releases
}

// ReadWithCountings also returns, for a key with a serial number, its edition's [Runs.Countings].
func (c Counter) ReadWithCountings(table escrow.Reader) (releases, countings int64) {
	releases = c.alone(table)
	if c.Serial == 0 || releases == math.MaxInt64 {
		return releases, 0
	}
	runs := ReadRuns(table, c.Edition)
	return releases + runs.at(c.Serial), runs.Countings
}

func (c Counter) alone(table escrow.Reader) int64 {
	stored := table.Get(counterPrefix + c.Of)
	if stored == nil {
		return 0
	}
	since, count := decodeCount(stored)
	if since < c.Since {
		return 0
	}
	return count
}

// Add counts one more release.
func (c Counter) Add(tx *escrow.Tx) {
	tx.Put(counterPrefix+c.Of, encodeCount(c.Since, c.alone(tx)+1))
	if c.Serial == 0 {
		return
	}
	if runs := ReadRuns(tx, c.Edition); runs.Countings > 0 {
		runs.AddCounting(tx)
	}
}

func encodeCount(since, count int64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(since)), uint64(count))
}

// decodeCount reads a count that cannot be understood as used up.
func decodeCount(stored *escrow.Record) (since, count int64) {
	value := stored.Value()
	if len(value) != 16 {
		return math.MaxInt64, math.MaxInt64
	}
	return int64(binary.BigEndian.Uint64(value)), int64(binary.BigEndian.Uint64(value[8:]))
}

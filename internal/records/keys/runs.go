package keys

import (
	"encoding/binary"
	"math"
	"slices"
	"sort"

	"github.com/keyturn/keyturn/escrow"
)

// The value is countings(8) ‖ runs, where a run is first serial(8) ‖ count(8) and lasts until the next.
const (
	runsPrefix = "releases/"
	runSize    = 16
	// damagedRuns is the count of every key whose runs cannot be understood.
	damagedRuns = math.MaxInt64 / 2
)

// Runs count the releases of an edition's keys by ranges of serial numbers. Keys that were
// sealed together are one range, so an open of any size is one small write.
type Runs struct {
	// Countings is how many releases and opens of the edition have been counted. None added
	// more than one to any key.
	Countings int64

	edition string
	list    []byte
}

// ReadRuns returns the runs of the edition with that prefix.
func ReadRuns(table escrow.Reader, edition string) Runs {
	return decodeRuns(table.Get(runsPrefix+edition), edition)
}

func decodeRuns(stored *escrow.Record, edition string) Runs {
	value := stored.Value()
	switch {
	case stored == nil:
		return Runs{edition: edition}
	case len(value)%runSize != 8:
		return Runs{edition: edition, list: appendRun(nil, 0, damagedRuns)}
	}
	return Runs{Countings: int64(binary.BigEndian.Uint64(value)), edition: edition, list: value[8:]}
}

func appendRun(list []byte, first, count int64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(list, uint64(first)), uint64(count))
}

func (r Runs) len() int          { return len(r.list) / runSize }
func (r Runs) first(i int) int64 { return int64(binary.BigEndian.Uint64(r.list[i*runSize:])) }

func (r Runs) at(serial int64) int64 {
	next := sort.Search(r.len(), func(i int) bool { return r.first(i) > serial })
	if next == 0 {
		return 0
	}
	return int64(binary.BigEndian.Uint64(r.list[next*runSize-8:]))
}

// RunsOf returns one release of each of the keys with those serial numbers.
func RunsOf(serials []int64) *Runs {
	slices.Sort(serials)
	var r Runs
	for i, serial := range serials {
		if i == 0 || serials[i-1] < serial-1 {
			r.list = appendRun(r.list, serial, 1)
		}
		if i == len(serials)-1 || serials[i+1] > serial+1 {
			r.list = appendRun(r.list, serial+1, 0)
		}
	}
	return &r
}

// Add counts more, which is nil for a key that is counted alone.
func (r Runs) Add(tx *escrow.Tx, more *Runs) {
	if r.Countings++; more != nil {
		r = r.combine(*more, func(a, b int64) int64 { return a + b })
	}
	tx.Put(runsPrefix+r.edition, r.encode())
}

func (r Runs) encode() []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(r.Countings)), r.list...)
}

func (r Runs) combine(other Runs, by func(a, b int64) int64) Runs {
	var firsts []int64
	for _, side := range []Runs{r, other} {
		for i := range side.len() {
			firsts = append(firsts, side.first(i))
		}
	}
	slices.Sort(firsts)
	var list []byte
	var last int64
	for _, first := range firsts {
		if count := by(r.at(first), other.at(first)); count != last {
			list, last = appendRun(list, first, count), count
		}
	}
	r.list = list
	return r
}

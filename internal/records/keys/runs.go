package keys

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"sort"
	"strconv"

	"github.com/keyturn/keyturn/escrow"
)

// The value is countings(8) ‖ runs, where a run is first serial(8) ‖ count(8) and lasts until the next.
const (
	runsPrefix = "releases/"
	runSize    = 16
	// damagedRuns is the count of every key whose runs cannot be understood.
	damagedRuns = math.MaxInt64 / 2
	// With this many serial numbers to a page, the pages of a million keys fit one commit of any
	// store, and so do six pages in which each key has a count of its own.
	pageSerials = 10_000
)

// Runs count the releases of an edition's keys by ranges of serial numbers. Keys that were
// sealed together are one range, so an open of any size is one small write.
//
// The edition's record counts only whole pages of serial numbers. The rest of an open goes to the
// records of the pages in which its ranges end, and a key's count is the sum of both. So however
// readers choose their keys, no record has more runs than a page has keys, or the edition pages.
type Runs struct {
	// Countings is how many releases and opens of the edition have been counted. None added more than one to any
	// key. Only a large open needs it, so it stays 0 until the first, which spares other releases a second write.
	// In a page's record it is 0.
	Countings int64

	table   escrow.Reader
	edition string
	list    runList
}

// ReadRuns returns the runs of the edition with that prefix.
func ReadRuns(table escrow.Reader, edition string) Runs {
	r := decodeRuns(table.Get(runsPrefix+edition), edition)
	r.table = table
	return r
}

// page reads the record of a page. Its name has a tab, which no prefix has.
func (r Runs) page(number int64) Runs {
	return ReadRuns(r.table, r.edition+"\t"+strconv.FormatInt(number, 10))
}

func pageOf(serial int64) int64 { return (serial - 1) / pageSerials }

func decodeRuns(stored *escrow.Record, edition string) Runs {
	value := stored.Value()
	switch {
	case stored == nil:
		return Runs{edition: edition}
	case len(value)%runSize != 8:
		return Runs{edition: edition, list: runList{}.with(0, damagedRuns)}
	}
	return Runs{Countings: int64(binary.BigEndian.Uint64(value)), edition: edition, list: value[8:]}
}

func (r Runs) encode() []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(r.Countings)), r.list...)
}

func (r Runs) at(serial int64) int64 {
	return min(r.list.at(serial)+r.page(pageOf(serial)).list.at(serial), damagedRuns)
}

// Releases is one release of each of some keys of an edition.
type Releases struct {
	wholePages runList
	parts      []pagePart
}

type pagePart struct {
	page int64
	list runList
}

// ReleasesOf returns one release of each of the keys with those serial numbers, which it sorts.
func ReleasesOf(serials []int64) *Releases {
	slices.Sort(serials)
	var r Releases
	for len(serials) > 0 {
		page := pageOf(serials[0])
		end := sort.Search(len(serials), func(i int) bool { return pageOf(serials[i]) > page })
		list := runsOf(serials[:end])
		if serials = serials[end:]; list.first(1)-list.first(0) == pageSerials {
			r.wholePages = r.wholePages.combine(list, sum)
		} else {
			r.parts = append(r.parts, pagePart{page, list})
		}
	}
	return &r
}

// Add counts more. It returns [escrow.ErrTooLarge] if the keys are scattered over too many runs.
func (r Runs) Add(tx *escrow.Tx, more *Releases) error {
	work := 0
	for _, part := range more.parts {
		page := r.page(part.page)
		if work += len(page.list) + len(part.list); work > maxWork {
			return fmt.Errorf("%w: the keys are too scattered to be counted together", escrow.ErrTooLarge)
		}
		page.list = page.list.combine(part.list, sum)
		tx.Put(runsPrefix+page.edition, page.encode())
	}
	r.list = r.list.combine(more.wholePages, sum)
	r.AddCounting(tx)
	return nil
}

// AddCounting raises Countings and writes the record.
func (r Runs) AddCounting(tx *escrow.Tx) {
	r.Countings++
	tx.Put(runsPrefix+r.edition, r.encode())
}

// combine joins two copies of one record.
func (r Runs) combine(other Runs, by func(a, b int64) int64) Runs {
	r.list = r.list.combine(other.list, by)
	return r
}

func sum(a, b int64) int64 { return a + b }

// A runList is runs as they are stored, in order.
type runList []byte

// runsOf returns a count of one for each of the sorted serials.
func runsOf(serials []int64) (l runList) {
	for i, serial := range serials {
		if i == 0 || serials[i-1] < serial-1 {
			l = l.with(serial, 1)
		}
		if i == len(serials)-1 || serials[i+1] > serial+1 {
			l = l.with(serial+1, 0)
		}
	}
	return l
}

func (l runList) with(first, count int64) runList {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(l, uint64(first)), uint64(count))
}

func (l runList) first(i int) int64 { return int64(binary.BigEndian.Uint64(l[i*runSize:])) }
func (l runList) count(i int) int64 { return int64(binary.BigEndian.Uint64(l[i*runSize+8:])) }

func (l runList) at(serial int64) int64 {
	next := sort.Search(len(l)/runSize, func(i int) bool { return l.first(i) > serial })
	if next == 0 {
		return 0
	}
	return l.count(next - 1)
}

func (l runList) combine(other runList, by func(a, b int64) int64) runList {
	combined := make(runList, 0, len(l)+len(other))
	var a, b, last int64
	for len(l) > 0 || len(other) > 0 {
		var first int64
		if len(l) > 0 && (len(other) == 0 || l.first(0) <= other.first(0)) {
			first, a, l = l.first(0), l.count(0), l[runSize:]
		} else {
			first = other.first(0)
		}
		if len(other) > 0 && other.first(0) == first {
			b, other = other.count(0), other[runSize:]
		}
		if count := by(a, b); count != last {
			combined, last = combined.with(first, count), count
		}
	}
	return combined
}

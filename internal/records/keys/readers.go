package keys

import (
	"iter"
	"math"
	"net/url"
	"strings"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/posture"
)

// DefaultOpenWindow is how long one open covers its reader. It outlasts a retry, a reload or a damaged download.
const DefaultOpenWindow = 4 * time.Hour

// A reader's record is named "reader/WORKBOOK TENANT USER EDITION", with each part escaped, so
// that one person's editions lie together.
const readerPrefix = "reader/"

// A Reader is how often one person has opened an edition.
type Reader struct {
	posture.User
	Opens int64
	// First and Last are when the first and the last open began, in Unix nanoseconds.
	First, Last int64

	name string
}

func (r *Reader) code(c *codec) { c.numbers(&r.Opens, &r.First, &r.Last) }

func readersOf(prefix string) string {
	workbook, _ := WorkbookOf(prefix)
	return readerPrefix + url.PathEscape(workbook) + " "
}

// ReaderCursor returns a person's place in the order of [Scope.Readers].
func ReaderCursor(user posture.User) string {
	return url.PathEscape(user.TenantID) + " " + url.PathEscape(user.UserID)
}

// ReadReader returns a person's opens of the edition with that prefix.
func ReadReader(table escrow.Reader, edition string, user posture.User) Reader {
	name := readersOf(edition) + ReaderCursor(user) + " " + edition
	r := decodeReader(table.Get(name))
	r.User, r.name = user, name
	return r
}

// decodeReader reads a record that cannot be understood as used up.
func decodeReader(stored *escrow.Record) (r Reader) {
	if stored != nil {
		c := reader(stored.Value())
		if r.code(&c); c.end() != nil {
			return Reader{Opens: math.MaxInt64}
		}
	}
	return r
}

// InOpen reports whether the reader's last open covers a release at that time.
func (r *Reader) InOpen(now time.Time, window time.Duration) bool {
	return r.Opens > 0 && now.Before(at(r.Last).Add(window))
}

// Open counts an open that begins at that time.
func (r *Reader) Open(tx *escrow.Tx, now time.Time) {
	if r.Opens, r.Last = min(r.Opens, math.MaxInt64-1)+1, now.UnixNano(); r.First == 0 {
		r.First = r.Last
	}
	c := writer()
	r.code(&c)
	tx.Put(r.name, c.data)
}

// Readers yields each person who has opened an edition in the scope, with the opens of all those
// editions added up, and a cursor after which to go on.
func (s Scope) Readers(table *escrow.Snapshot, after string) iter.Seq2[string, Reader] {
	return func(yield func(string, Reader) bool) {
		start := readersOf(s.Prefix)
		var cursor string
		var sum Reader
		from := start
		if after != "" {
			from += after + "!" // which sorts just after the space that ends a person's part of the name
		}
		for stored := range table.Scan(start, from) {
			parts := strings.SplitN(strings.TrimPrefix(stored.Name(), start), " ", 3)
			if len(parts) < 3 || !s.covers(parts[2]) {
				continue
			}
			r := decodeReader(stored)
			if person := parts[0] + " " + parts[1]; person != cursor {
				if cursor != "" && !yield(cursor, sum) {
					return
				}
				cursor, sum = person, Reader{First: r.First}
				sum.TenantID, _ = url.PathUnescape(parts[0])
				sum.UserID, _ = url.PathUnescape(parts[1])
			}
			sum.Opens, sum.First, sum.Last = sum.Opens+r.Opens, min(sum.First, r.First), max(sum.Last, r.Last)
		}
		if cursor != "" {
			yield(cursor, sum)
		}
	}
}

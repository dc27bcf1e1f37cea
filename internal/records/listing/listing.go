// Package listing cuts a listing of records into the pages that a route answers with.
package listing

import (
	"strconv"

	"github.com/keyturn/keyturn/internal/fault"
)

const (
	defaultPageSize = 100
	maxPageSize     = 1000
)

// PageSize returns the size that the query parameter "limit" asks for: 100 by default, 1,000 at most.
func PageSize(limit string) (int, error) {
	if limit == "" {
		return defaultPageSize, nil
	}
	size, err := strconv.Atoi(limit)
	if err != nil || size < 1 {
		return 0, fault.BadRequest("limit must be a whole number from 1 up")
	}
	return min(size, maxPageSize), nil
}

// A Page collects one page of a listing. The handler walks its rows in order, starting behind the
// query parameter "after", and passes each that the caller may see to Add until that returns false.
type Page[T any] struct {
	// Items is never nil, so that an empty page is [] in JSON.
	Items []T
	// Next is the "after" of the next page, and is empty on the last.
	Next string

	room int
	last string
}

// NewPage returns an empty page with room for as many rows as [PageSize] allows.
func NewPage[T any](limit string) (*Page[T], error) {
	size, err := PageSize(limit)
	return &Page[T]{Items: []T{}, room: size}, err
}

// Add appends the items of one row, whose place in the listing is cursor. If the page is
// already full, it sets Next and returns false.
func (p *Page[T]) Add(cursor string, items ...T) bool {
	if p.room == 0 {
		p.Next = p.last
		return false
	}
	p.Items, p.last, p.room = append(p.Items, items...), cursor, p.room-1
	return true
}

package release

import (
	"strconv"

	"github.com/keyturn/keyturn/internal/fault"
)

const (
	defaultPageSize = 100
	maxPageSize     = 1000
)

// Limit returns the page size that "limit" asks for: 100 by default, 1,000 at most.
func (c *Call) Limit() (int, error) {
	text := c.Query("limit")
	if text == "" {
		return defaultPageSize, nil
	}
	limit, err := strconv.Atoi(text)
	if err != nil || limit < 1 {
		return 0, fault.BadRequest("limit must be a whole number from 1 up")
	}
	return min(limit, maxPageSize), nil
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

// NewPage returns an empty page with room for as many rows as [Call.Limit] allows.
func NewPage[T any](call *Call) (*Page[T], error) {
	limit, err := call.Limit()
	return &Page[T]{Items: []T{}, room: limit}, err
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

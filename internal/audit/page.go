package audit

import (
	"cmp"
	"context"
	"errors"
	"iter"

	"github.com/keyturn/keyturn/posture"
)

// pageScan is how many bytes of lines one page looks at.
const pageScan = 8 << 20

// A Page is a part of what [ReadAll] yields.
type Page struct {
	Entries []Entry
	// Next is empty on the last page.
	Next string
	// Damage is the first that was met. It wraps [ErrBroken].
	Damage error
	// Overtaken says that retention has removed lines since the page before, which had not been read.
	Overtaken bool
}

// Page returns the entries that viewer may see and filter selects. After is empty, or the Next of the page
// before. A page ends at limit entries or after [pageScan] bytes, but never among the lines of one act.
func (l *Log) Page(
	ctx context.Context, viewer posture.Identity, filter *Filter, after string, limit int,
) (page Page, err error) {
	c, err := openCursor(l.cursorKey, after)
	if err != nil {
		return page, err
	}
	if after == "" {
		l.main.flushForReading(ctx)
		l.anonymous.flushForReading(ctx)
	}
	more := false
	visible := func(yield func(Entry, error) bool) {
		var last Entry
		for entry, err := range l.readAll(c) {
			scanned := c.main.scanned + c.admin.scanned + c.grants.scanned + c.anonymous.scanned
			more = (len(page.Entries) >= limit || scanned >= pageScan) && !isSameAct(&entry, &last)
			if last = entry; more || ctx.Err() != nil {
				return
			}
			// The filter gets only what viewer sees, or it could be used to ask about the rest.
			if (err != nil || maySee(viewer, &entry.Event)) && !yield(entrySeenBy(viewer, entry), err) {
				return
			}
		}
	}
	for entry, err := range filter.Select(visible) {
		switch {
		case err == nil:
			page.Entries = append(page.Entries, entry)
		case viewer.Role != posture.Operator && errors.Is(err, ErrBroken):
			page.Damage = ErrBroken
		case errors.Is(err, ErrBroken):
			page.Damage = cmp.Or(page.Damage, err)
		case !errors.Is(err, ErrNoLog):
			return Page{}, err
		}
	}
	if more {
		page.Next = c.seal(l.cursorKey)
	}
	page.Overtaken = c.main.overtaken || c.admin.overtaken || c.grants.overtaken || c.anonymous.overtaken
	return page, ctx.Err()
}

func (l *Log) readAll(c *cursor) iter.Seq2[Entry, error] {
	if l.dataDir != "" {
		return c.readAll(l.dataDir)
	}
	return withAnonymous(l.main.sink.(*memorySink).events(&c.main), l.anonymous.sink.(*memorySink).events(&c.anonymous))
}

// entrySeenBy keeps numbers and hashes for the operator. Numbers would count other tenants'
// lines, and with two hashes in a row what [asSeenBy] hides could be found by trial.
func entrySeenBy(viewer posture.Identity, entry Entry) Entry {
	if viewer.Role == posture.Operator {
		return entry
	}
	return Entry{Event: asSeenBy(viewer, entry.Event)}
}

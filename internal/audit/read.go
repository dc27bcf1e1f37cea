package audit

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"slices"
	"sync"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

var (
	// ErrBroken means that a line was edited, dropped, added or moved.
	ErrBroken = errors.New("the audit chain is broken")
	// ErrNoLog means that a data folder holds no audit log.
	ErrNoLog = errors.New("no audit log")
)

// An Entry is an event as it stands in the log.
type Entry struct {
	actors.Event
	// Seq numbers the lines of a chain from 1.
	Seq  uint64 `json:"seq"`
	Hash string `json:"hash"`
	// Original is set in a copy, to the Seq that the event had in the main chain.
	Original uint64 `json:"original,omitempty"`
}

// API returns e as answers carry it.
func (e *Entry) API() api.AuditEntry {
	return api.AuditEntry{Seq: e.Seq, Hash: e.Hash, Original: e.Original, AuditEvent: api.AuditEvent{
		Time: e.Time, Action: e.Action, Outcome: string(e.Outcome), Reason: e.Reason,
		User: e.User, Tenant: e.Tenant, Role: e.Role, Address: e.Address, RequestID: e.RequestID,
		Lane: e.Lane, KeyID: e.KeyID, Owner: e.Owner, DID: e.DID, Detail: e.Detail,
		Revoked: e.Revoked, Covers: e.Covers, Fingerprint: e.Fingerprint, Uncounted: e.Uncounted,
	}}
}

// Exists reports whether a server has kept a log under dataDir.
func Exists(dataDir string) bool {
	_, err := os.Stat(folderOf(dataDir, mainChain).dir)
	return !errors.Is(err, fs.ErrNotExist)
}

// Read verifies the main chain under dataDir and yields its entries, oldest
// first. For a line that it no longer holds, Read yields the copy if there is
// one. It is safe while a server writes.
//
// Damage is yielded, where it is found, as an error that wraps [ErrBroken], and
// a caller that goes on gets the sound lines after it. Any other error is the
// last thing yielded. Retention may have removed the start of the log: see [ReachOf].
func Read(dataDir string) iter.Seq2[Entry, error] {
	return new(cursor).withCopies(folderOf(dataDir, mainChain).entries, dataDir)
}

// ReadAll is [Read] with the anonymous refusals merged in by time, and without
// the lines that only begin a file.
func ReadAll(dataDir string) iter.Seq2[Entry, error] { return new(cursor).readAll(dataDir) }

// readAll leaves c before the entry at which its caller stops.
func (c *cursor) readAll(dataDir string) iter.Seq2[Entry, error] {
	return withAnonymous(c.withCopies(folderOf(dataDir, mainChain).events(&c.main), dataDir),
		folderOf(dataDir, anonymousChain).events(&c.anonymous))
}

func withAnonymous(log, anonymous iter.Seq2[Entry, error]) iter.Seq2[Entry, error] {
	return merge(log, anonymous, func(refusal, entry Entry) bool { return refusal.Time.Before(entry.Time) })
}

func (c *cursor) withCopies(log iter.Seq2[Entry, error], dataDir string) iter.Seq2[Entry, error] {
	due := func(copied, entry Entry) bool { return copied.Original <= cmp.Or(entry.Original, entry.Seq) }
	log = merge(log, folderOf(dataDir, adminChain).events(&c.admin), due)
	return merge(log, folderOf(dataDir, grantsChain).events(&c.grants), due)
}

// merge yields log, and before each of its entries those of another chain that
// are due, unless they are its copy. The other chain need not exist.
func merge(log, chain iter.Seq2[Entry, error], due func(other, entry Entry) bool) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		pass := func(entry Entry, err error) bool {
			return yield(entry, err) && (err == nil || errors.Is(err, ErrBroken))
		}
		next, stop := iter.Pull2(chain)
		defer stop()
		var other Entry
		var otherErr error
		var more bool
		// The chain is opened after the log, so that it has all that the log has lost.
		open := sync.OnceFunc(func() {
			other, otherErr, more = next()
			more = more && !errors.Is(otherErr, ErrNoLog)
		})
		for entry, err := range log {
			open()
			for ; more && (otherErr != nil || due(other, entry)); other, otherErr, more = next() {
				isCopy := otherErr == nil && other.Original == entry.Seq && other.Event == entry.Event
				if !isCopy && !pass(other, otherErr) {
					return
				}
			}
			if !pass(entry, err) {
				return
			}
		}
		open()
		for more && pass(other, otherErr) {
			other, otherErr, more = next()
		}
	}
}

// events leaves out each file's first line, which is dated after those that follow it.
func (f folder) events(from *bookmark) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		f.entriesFrom(from, func(entry Entry, err error) bool {
			return entry.Action == actionOpen || yield(entry, err)
		})
	}
}

func (f folder) entries(yield func(Entry, error) bool) { f.entriesFrom(new(bookmark), yield) }

func (f folder) entriesFrom(from *bookmark, yield func(Entry, error) bool) {
	f.walkFrom(from, func(line []byte, at position, err error) bool {
		var entry Entry
		if err == nil && json.Unmarshal(line, &entry) != nil {
			entry, err = Entry{}, fmt.Errorf("%w: entry %d is not an event", ErrBroken, at.seq)
		}
		return yield(entry, err)
	})
}

// A Filter selects the events that match all of its fields that are set. Its Workbook
// takes in the editions, but an edition such as "shop~2" is only itself.
type Filter api.AuditFilter

// Check refuses an outcome or a role that no event has. Its error begins with the name of the field.
func (f *Filter) Check() error {
	if !slices.Contains([]actors.Outcome{"", actors.Done, actors.Refused, actors.Failed}, actors.Outcome(f.Outcome)) {
		return fmt.Errorf("outcome must be done, refused or failed, not %.40q", f.Outcome)
	}
	if f.Role != "" && !f.Role.Includes(posture.Client) {
		return fmt.Errorf("role must be client, engine, admin or operator, not %.40q", f.Role)
	}
	return nil
}

// Select yields the entries of log that match f, and all its errors. An act on a prefix is selected too if it covers
// f's key or workbook. Such an act may have a line for each key: if none is about those, the first stands for it.
func (f *Filter) Select(log iter.Seq2[Entry, error]) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		var last Entry     // the latest that matched or covered
		var standIn *Entry // for last's act, until that has a line that matches
		flush := func() bool {
			held := standIn
			standIn = nil
			return held == nil || yield(*held, nil)
		}
		for entry, err := range log {
			matches := err != nil || f.matchesKey(&entry.Event)
			if err == nil && (!f.matchesRest(&entry.Event) || (!matches && !f.isCovered(&entry.Event))) {
				continue
			}
			sameAct := isSameAct(&entry, &last)
			if last = entry; !sameAct && !flush() {
				return
			}
			if matches {
				if standIn = nil; !yield(entry, err) {
					return
				}
			} else if !sameAct {
				standIn = new(entry)
			}
		}
		flush()
	}
}

// isSameAct reports whether a and b are lines of one act on a prefix.
func isSameAct(a, b *Entry) bool {
	return a.Covers != "" && a.Covers == b.Covers && a.RequestID == b.RequestID && a.Action == b.Action
}

func (f *Filter) matchesKey(e *actors.Event) bool {
	prefix := escrow.Prefix(e.KeyID)
	workbook, _ := escrow.SplitEdition(prefix)
	return (f.KeyID == "" || f.KeyID == e.KeyID) && (f.Workbook == "" || f.Workbook == prefix || f.Workbook == workbook)
}

func (f *Filter) isCovered(e *actors.Event) bool {
	scope, ok := keys.ParseScope(e.Covers)
	if !ok {
		return false
	}
	if f.KeyID != "" {
		return scope.Covers(f.KeyID) && f.matchesKey(&actors.Event{KeyID: f.KeyID})
	}
	// The colons keep a prefix that has one of its own from being read as a key's id.
	return scope.Covers(f.Workbook+":") || f.matchesKey(&actors.Event{KeyID: scope.Prefix + ":"})
}

func (f *Filter) matchesRest(e *actors.Event) bool {
	return (f.User == "" || f.User == e.User) &&
		(f.Role == "" || f.Role == e.Role) &&
		(f.Tenant == "" || f.Tenant == e.Tenant || f.Tenant == e.Owner) &&
		(f.Action == "" || f.Action == e.Action) &&
		(f.Outcome == "" || f.Outcome == string(e.Outcome)) &&
		!e.Time.Before(f.Since) && (f.Until.IsZero() || e.Time.Before(f.Until))
}

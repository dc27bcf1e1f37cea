package audit

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/keyturn/keyturn/internal/text/plain"
)

// A visitor gets either a verified line and its position, or an error. It
// returns whether to go on.
type visitor func(line []byte, at position, err error) bool

func (f folder) walk(visit visitor) { f.walkFrom(new(bookmark), visit) }

// walkFrom goes on from a bookmark, and moves it past each line after which visit wants more.
func (f folder) walkFrom(saved *bookmark, visit visitor) {
	if saved.ended {
		return
	}
	w := walker{visit: visit, bookmark: *saved}
	if !w.begun {
		// The checkpoint is read first, so that it is never newer than the files of a running server.
		w.checkpoint = f.checkpoint()
	}
	all, err := f.open(anySegment)
	defer all.close()
	if errors.Is(err, fs.ErrNotExist) || (err == nil && len(all) == 0 && w.checkpoint == origin) {
		err, saved.ended = fmt.Errorf("%w in %s", ErrNoLog, plain.Line(f.dir)), true
	}
	if err != nil {
		visit(nil, position{}, err)
		return
	}
	for i, s := range w.unread(all) {
		if i > 0 {
			w.current, w.offset, w.number = s.id(), 0, 0
		}
		if w.walkFile(s, saved); w.stopped {
			return
		}
	}
	if w.highest < w.checkpoint.seq && !w.skippedFile {
		w.stopped = !visit(nil, position{}, fmt.Errorf(
			"%w: the end of %s.log is missing: it stops at entry %d, but %d were written",
			ErrBroken, f.chain, w.highest, w.checkpoint.seq))
	}
	if !w.stopped {
		*saved = bookmark{ended: true, overtaken: w.overtaken, scanned: w.scanned}
	}
}

// A walker follows a chain. After damage it resumes at the next well-formed
// line, so that the lines after a bad one can still be verified.
type walker struct {
	bookmark
	visit   visitor
	file    string
	stopped bool
}

func (w *walker) walkFile(s *segment, saved *bookmark) {
	w.file, *saved = plain.Line(filepath.Base(s.Name())), w.bookmark
	err := s.eachLineFrom(w.offset, func(line []byte) bool {
		if (w.current == w.last && w.offset >= w.lastSize) || !w.step(line) {
			return false
		}
		w.offset, w.scanned = w.offset+int64(len(line)), w.scanned+int64(len(line))
		*saved = w.bookmark
		return true
	})
	if errors.As(err, new(compressionError)) {
		w.skippedFile, w.stopped = true, !w.visit(nil, position{}, err)
	} else if err != nil {
		w.broken("the rest cannot be read: %v", err)
	}
}

func (w *walker) step(line []byte) bool {
	w.number++
	if line[len(line)-1] != '\n' && len(line) <= maxLine {
		// A line that is being written, or that a crash tore, is not yet an
		// entry. One that lacks only its newline is.
		line = append(line[:len(line):len(line)], '\n')
		if _, _, whole := splitLine(line); !whole {
			return true
		}
	}
	at, content, ok := splitLine(line)
	if !ok {
		w.broken("not a version 1 audit line: it was edited, or a newer keyturn wrote it")
		w.garbled = true
		return !w.stopped
	}
	if w.follows(line, at) && !w.stopped {
		if hashAfter(&w.previous, content) != at.hash {
			w.broken("entry %d does not match its hash: it was edited", at.seq)
		} else if at.seq == w.checkpoint.seq && at != w.checkpoint {
			w.broken("entry %d is not the one that the server wrote: the log was rewritten", at.seq)
		} else {
			w.stopped = !w.visit(line, at, nil)
		}
	}
	w.previous, w.highest, w.garbled = at, max(w.highest, at.seq), false
	return !w.stopped
}

// follows reports whether the position before at is known, and leaves it in w.previous.
// After a gap it is known only for a file's first line, which repeats it.
func (w *walker) follows(line []byte, at position) bool {
	first := w.previous.seq == 0
	if !first && at.seq == w.previous.seq+1 {
		return true
	}
	if !first && !w.garbled && (!w.skippedFile || w.number > 1) {
		w.broken("entry %d follows entry %d: lines were dropped, added or moved", at.seq, w.previous.seq)
	}
	before, opens := positionBefore(line)
	if opens {
		w.previous = before
	} else if first && !w.garbled {
		w.broken("the log starts at entry %d, in the middle of a file: lines were dropped or moved", at.seq)
	}
	return opens
}

func (w *walker) broken(format string, args ...any) {
	if !w.stopped {
		err := fmt.Errorf("%w: %s, line %d: %s", ErrBroken, w.file, w.number, fmt.Sprintf(format, args...))
		w.stopped = !w.visit(nil, position{}, err)
	}
}

package audit

import (
	"bytes"
	"errors"
	"strings"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/posture"
)

// keptIn names the chain that holds a copy of e, or is empty if none does.
// Nothing that a client can do reaches the admin chain.
func keptIn(e *actors.Event) string {
	switch {
	case isRelease(e) || e.Outcome != actors.Done || isIdleRegrant(e):
		return ""
	case isRegrant(e) && e.Role == posture.Client:
		return grantsChain
	case isRegrant(e) || e.Revoked != "" || e.Action == actionStart:
		return adminChain
	case e.Role.Includes(posture.Admin) && !isRoutine(e.Action):
		return adminChain
	}
	return ""
}

// isRoutine reports whether action is traffic even when an admin's token is used for it.
func isRoutine(action string) bool {
	switch action {
	case "put", "mint", "edition", "event.register", "stream.open":
		return true
	}
	return strings.HasPrefix(action, "lease.")
}

func isRelease(e *actors.Event) bool { return e.Action == "release" }
func isRegrant(e *actors.Event) bool { return e.Action == "grant" || e.Action == "ungrant" }

// isIdleRegrant reports whether e is a grant or ungrant that changed nothing.
func isIdleRegrant(e *actors.Event) bool { return isRegrant(e) && e.DID == "" }

// takesAccess reports whether a restore that missed e would let someone back in.
func takesAccess(e *actors.Event) bool {
	return e.Revoked != "" || (e.Action == "ungrant" && e.Outcome == actors.Done && e.DID != "")
}

// appendMark ends the body of a line that is to be copied to chain. No value can
// pass for it, since quotes in values are escaped.
func appendMark(body []byte, chain string) []byte { return appendField(body, `,"kept":"`, chain) }

// A copyingSink is the main chain. It repeats each marked line in the chain that
// the mark names, with the number of the original.
type copyingSink struct {
	*fileSink
	copies []*copySink
}

type copySink struct {
	*fileSink
	mark    []byte
	pending []byte // bodies whose originals have been written
}

func (s *copyingSink) write(bodies []byte) ([]byte, error) {
	// The main chain never runs ahead, or retention could take a line that has no copy.
	if err := s.writeCopies(); err != nil {
		return bodies, err
	}
	rest, err := s.fileSink.write(bodies)
	if err != nil {
		return rest, err
	}
	for line := range bytes.Lines(s.out) {
		content := line[len(lineStart) : len(line)-sealSize]
		for _, c := range s.copies {
			if bytes.HasSuffix(content, c.mark) {
				digits := bytes.IndexByte(content, ',')
				c.pending = append(append(c.pending, content[digits:]...), `,"original":`...)
				c.pending = append(append(c.pending, content[:digits]...), '\n')
			}
		}
	}
	return rest, s.writeCopies()
}

func (s *copyingSink) writeCopies() (err error) {
	for _, c := range s.copies {
		for len(c.pending) > 0 && err == nil {
			c.pending, err = c.write(c.pending)
		}
	}
	return err
}

func (s *copyingSink) each(do func(*fileSink) error) error {
	err := errors.Join(s.writeCopies(), do(s.fileSink))
	for _, c := range s.copies {
		err = errors.Join(err, do(c.fileSink))
	}
	return err
}

func (s *copyingSink) sync() error  { return s.each((*fileSink).sync) }
func (s *copyingSink) tend() error  { return s.each((*fileSink).tend) }
func (s *copyingSink) close() error { return s.each((*fileSink).close) }

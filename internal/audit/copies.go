package audit

import (
	"bytes"
	"errors"
)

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
	// Pending copies go first. Otherwise retention could delete a line before it is copied.
	if err := s.writeCopies(); err != nil {
		return bodies, err
	}
	rest, err := s.fileSink.write(bodies)
	if err != nil {
		return rest, err
	}
	for line := range bytes.Lines(s.out) {
		content := line[len(lineStart) : len(line)-suffixSize]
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

func (s *copyingSink) sync() error             { return s.each((*fileSink).sync) }
func (s *copyingSink) syncInBackground() error { return s.each((*fileSink).syncInBackground) }
func (s *copyingSink) close() error            { return s.each((*fileSink).close) }

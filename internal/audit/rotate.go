package audit

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
)

// rotate puts the full active file aside, and leaves syncing it and deleting
// old files to the background.
func (s *fileSink) rotate() error {
	if s.closingRotated { // the previous file is not synced yet, so new lines must wait
		if err := s.awaitBackground(); err != nil {
			return err
		}
	}
	file, head := s.file, s.head
	if os.Rename(s.activePath(), s.rotatedPath(head.seq)) != nil {
		return s.rotateClosed()
	}
	s.file, s.closingRotated, s.checkpointed, s.rotateAt = nil, true, head.seq, s.maxBytes/filesKept
	s.inBackground(func() error {
		err := errors.Join(file.Sync(), file.Close())
		if err == nil {
			s.tryCheckpoint(head)
		}
		s.prune()
		return err
	})
	return nil
}

// rotateClosed is for Windows, which cannot rename a file that is open, be it
// here or in a program that reads it.
func (s *fileSink) rotateClosed() error {
	if err := s.close(); err != nil {
		return err
	}
	switch err := os.Rename(s.activePath(), s.rotatedPath(s.head.seq)); {
	case err == nil:
		s.rotateAt = s.maxBytes / filesKept
		s.prune()
	case s.rotateAt < s.maxBytes/4:
		s.rotateAt += s.maxBytes / filesKept
		s.log.Warn("cannot rotate the audit file; will try again later", "error", err)
	default:
		return err
	}
	return nil
}

// prune deletes the oldest rotated files until a full active file would fit.
func (s *fileSink) prune() {
	names, _ := s.names()
	total := s.maxBytes / filesKept
	for i, name := range slices.Backward(names) {
		path := filepath.Join(s.dir, name)
		info, err := os.Stat(path)
		if err != nil || !s.isRotated(name) {
			continue
		}
		newest := !slices.ContainsFunc(names[i+1:], s.isRotated)
		if total += info.Size(); total > s.maxBytes && !newest {
			if err := os.Remove(path); err != nil {
				s.log.Warn("cannot delete an old audit file", "error", err)
			}
		}
	}
}

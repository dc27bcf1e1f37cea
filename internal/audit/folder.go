package audit

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/internal/text/plain"
)

// The chains, by the name that their files start with.
const (
	mainChain      = "audit"
	anonymousChain = "anonymous"
	adminChain     = "admin"  // copies of revocations and other admin acts
	grantsChain    = "grants" // copies of clients' grants and ungrants
)

// A folder is where one chain's files are.
type folder struct{ dir, chain string }

func folderOf(dataDir, chain string) folder { return folder{filepath.Join(dataDir, "audit"), chain} }

func (f folder) activePath() string { return filepath.Join(f.dir, f.chain+".log") }

// rotatedPath names a full file after its last line, so that names sort by age.
func (f folder) rotatedPath(last uint64) string {
	return filepath.Join(f.dir, fmt.Sprintf("%s-%016d.log", f.chain, last))
}

// isRotated tells the files that keyturn rotated, and may delete, from those
// that another tool put aside.
func (f folder) isRotated(name string) bool {
	matched, _ := filepath.Match(f.chain+"-"+strings.Repeat("[0-9]", 16)+".log", name)
	return matched
}

// The checkpoint is a position that has been synced. It carries the chain over
// a restart when the files were taken away, and shows when their end is cut off.
func (f folder) checkpointPath() string { return filepath.Join(f.dir, "."+f.chain+".head") }

func (f folder) saveCheckpoint(at position) error {
	return safefile.Write(f.checkpointPath(), fmt.Appendf(nil, "v1 %d %s\n", at.seq, at.hash[:]), 0o600)
}

// checkpoint returns origin if there is none that can be read.
func (f folder) checkpoint() position {
	var seq uint64
	var hash []byte
	data, _ := os.ReadFile(f.checkpointPath())
	if _, err := fmt.Sscanf(string(data), "v1 %d %s", &seq, &hash); err != nil || len(hash) != hashSize {
		return origin
	}
	return position{seq, [hashSize]byte(hash)}
}

// names lists the chain's files, also as logrotate names them: audit.log.1,
// audit.log-20270101.gz.
func (f folder) names() ([]string, error) {
	entries, err := os.ReadDir(f.dir)
	var names []string
	for _, entry := range entries {
		name := entry.Name()
		if strings.HasPrefix(name, f.chain) && strings.Contains(name, ".log") && !entry.IsDir() {
			names = append(names, name)
		}
	}
	return names, err
}

// A segment is one open file of a chain.
type segment struct {
	*os.File
	size        int64
	compression *compression // nil for plain text
	first       uint64       // the number of its first sound line, or 0
	twin        uint64       // how many files before it have the same first
}

// A segmentID stays the same when a file is renamed or compressed.
type segmentID struct{ first, twin uint64 }

func (s *segment) id() segmentID { return segmentID{s.first, s.twin} }

func (id segmentID) before(other segmentID) bool {
	return cmp.Or(cmp.Compare(id.first, other.first), cmp.Compare(id.twin, other.twin)) < 0
}

type segments []*segment

func (all segments) close() {
	for _, s := range all {
		s.Close()
	}
}

// open opens the chain's files that are wanted, oldest first. They are opened together
// so that a running server's rotation cannot look like missing lines.
func (f folder) open(wanted func(*segment) bool) (segments, error) {
	for range 20 {
		names, err := f.names()
		if err != nil {
			return nil, err
		}
		var all segments
		for _, name := range names {
			s, err := openSegment(filepath.Join(f.dir, name))
			if err == nil && wanted(s) {
				s.findFirst()
				all = append(all, s)
			} else if err == nil {
				s.Close()
			} else if !errors.Is(err, fs.ErrNotExist) {
				all.close()
				return nil, err
			}
		}
		if after, _ := f.names(); slices.Equal(names, after) {
			slices.SortStableFunc(all, func(a, b *segment) int { return cmp.Compare(a.first, b.first) })
			for i := 1; i < len(all); i++ {
				if all[i].first == all[i-1].first {
					all[i].twin = all[i-1].twin + 1
				}
			}
			return all, nil
		}
		all.close()
	}
	return nil, fmt.Errorf("the files in %s keep changing: try again, or read a copy", f.dir)
}

// openSegment treats anything but a regular file as absent, since opening a pipe would wait.
func openSegment(path string) (*segment, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fs.ErrNotExist
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err != nil {
		file.Close()
		return nil, err
	}
	return &segment{File: file, size: info.Size(), compression: compressionOf(file)}, nil
}

func anySegment(*segment) bool      { return true }
func (s *segment) isPlain() bool    { return s.compression == nil }
func (s *segment) isReadable() bool { return s.isPlain() || s.compression.decompress != nil }

// findFirst leaves a file that cannot be read to sort first. It is reported when it is verified.
func (s *segment) findFirst() {
	_ = s.eachLine(func(line []byte) bool {
		at, _, ok := splitLine(line)
		if ok {
			s.first = at.seq
		}
		return !ok
	})
}

// eachLine visits the lines, with their newlines, until visit returns false.
// The last one may lack it.
func (s *segment) eachLine(visit func(line []byte) bool) error { return s.eachLineFrom(0, visit) }

// eachLineFrom starts at an offset in the text, which for a compressed file means decompressing all before it.
func (s *segment) eachLineFrom(offset int64, visit func(line []byte) bool) error {
	var text io.Reader = io.NewSectionReader(s, offset, max(0, s.size-offset))
	if !s.isReadable() {
		return compressionError{plain.Line(filepath.Base(s.Name())), s.compression.name}
	} else if !s.isPlain() {
		var err error
		if text, err = s.compression.decompress(io.NewSectionReader(s, 0, s.size)); err != nil {
			return err
		}
		if _, err := io.CopyN(io.Discard, text, offset); err != nil {
			return err
		}
	}
	scanner := bufio.NewScanner(text)
	scanner.Buffer(make([]byte, 64<<10), 2*maxLine)
	scanner.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		if end := bytes.IndexByte(data, '\n') + 1; end > 0 {
			return end, data[:end], nil
		}
		if len(data) > maxLine || (atEOF && len(data) > 0) {
			return len(data), data, nil
		}
		return 0, nil, nil
	})
	for scanner.Scan() {
		if !visit(scanner.Bytes()) {
			return nil
		}
	}
	return scanner.Err()
}

// eachLineBackward visits the whole lines, last first, until visit returns
// false, and reports whether it reached the start.
func (s *segment) eachLineBackward(visit func(line []byte) bool) (bool, error) {
	var rest []byte // the end of a line that starts in an earlier block
	for end := s.size; end > 0; {
		start := max(0, end-256<<10)
		block := make([]byte, end-start, int(end-start)+len(rest))
		if _, err := s.ReadAt(block, start); err != nil && !errors.Is(err, io.EOF) {
			return false, err
		}
		block, rest, end = append(block, rest...), nil, start
		if start > 0 {
			cut := bytes.IndexByte(block, '\n') + 1
			rest, block = block[:min(cut, maxLine)], block[cut:]
		}
		if !linesBackward(block, visit) {
			return false, nil
		}
	}
	return true, nil
}

func linesBackward(text []byte, visit func(line []byte) bool) bool {
	text = text[:bytes.LastIndexByte(text, '\n')+1]
	for len(text) > 0 {
		start := bytes.LastIndexByte(text[:len(text)-1], '\n') + 1
		if !visit(text[start:]) {
			return false
		}
		text = text[:start]
	}
	return true
}

// head returns the position from which the chain goes on. Damage is passed
// over and left in place, for Verify to report.
func (f folder) head() (position, error) {
	all, err := f.open((*segment).isReadable)
	if err != nil {
		return position{}, err
	}
	defer all.close()
	last := origin
	if len(all) > 0 {
		newest := all[len(all)-1]
		keepLooking := func(line []byte) bool {
			at, _, ok := splitLine(line)
			if ok {
				last = at
			}
			return !ok || !newest.isPlain()
		}
		if !newest.isPlain() {
			_ = newest.eachLine(keepLooking)
		} else if _, err := newest.eachLineBackward(keepLooking); err != nil {
			return position{}, err
		}
	}
	if checkpoint := f.checkpoint(); checkpoint.seq >= last.seq {
		return checkpoint, nil
	}
	return last, nil
}

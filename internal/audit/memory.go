package audit

import (
	"bytes"
	"sync"
)

// memoryKept is how many bytes of recent lines a log without files keeps, at least.
const memoryKept = 2 << 20

// A memorySink keeps the newest lines of a server that writes nothing to disk.
// They are not chained, since nobody could verify them.
type memorySink struct {
	mu           sync.Mutex
	newer, older []byte
}

func (s *memorySink) write(bodies []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for body := range bytes.Lines(bodies) {
		if len(s.newer) >= memoryKept {
			s.newer, s.older = s.older[:0], s.newer
		}
		members := body[len(",") : len(body)-len("\n")]
		s.newer = append(append(append(s.newer, '{'), members...), "}\n"...)
	}
	return nil, nil
}

func (s *memorySink) text() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return append(bytes.Clone(s.older), s.newer...)
}

func (s *memorySink) eachLine(visit func(line []byte) bool) error {
	bytes.Lines(s.text())(visit)
	return nil
}

func (s *memorySink) eachLineBackward(visit func(line []byte) bool) error {
	linesBackward(s.text(), visit)
	return nil
}

func (*memorySink) sync() error             { return nil }
func (*memorySink) syncInBackground() error { return nil }
func (*memorySink) close() error            { return nil }

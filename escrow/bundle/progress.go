package bundle

import "io"

// progress counts the plaintext that is done, for a report that may be nil.
type progress struct {
	report      func(done, total int64)
	done, total int64
}

func startProgress(report func(done, total int64), entries []Entry) *progress {
	p := &progress{report: report}
	for _, entry := range entries {
		p.total += entry.Size
	}
	p.tell(0)
	return p
}

func (p *progress) tell(done int64) {
	if p.report != nil {
		p.report(done, p.total)
	}
}

func (p *progress) finish(entry Entry) {
	p.done += entry.Size
	p.tell(p.done)
}

// along returns a writer to w that tells how far entry has come.
func (p *progress) along(entry Entry, w io.Writer) io.Writer {
	var written int64
	return writerFunc(func(data []byte) (int, error) {
		n, err := w.Write(data)
		// Tags make a stream longer than its plaintext, so the end is left to finish.
		if written += int64(n); written < entry.Size || entry.Size == unknownSize {
			p.tell(p.done + written)
		}
		return n, err
	})
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(data []byte) (int, error) { return f(data) }

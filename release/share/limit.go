package share

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/fault"
)

const (
	// An answer holds one segment of its file.
	segmentSize   = 1 << 20
	servingMemory = 512 << 20
	servingWait   = 10 * time.Second
	// maxPerReader is twice what a browser asks for at once, and keeps one reader from taking all the memory.
	maxPerReader = 64
	// Reading ahead takes four more segments, and gains only while a core is idle; see BenchmarkServedFile.
	maxReadingAhead = 4
)

// A servingLimit bounds the memory of the answers under way.
type servingLimit struct {
	memory, readingAhead *semaphore.Weighted

	mu      sync.Mutex
	answers map[readerKey]int
}

type readerKey struct{ tenant, user, link string }

func newServingLimit() *servingLimit {
	return &servingLimit{
		memory: semaphore.NewWeighted(servingMemory), readingAhead: semaphore.NewWeighted(maxReadingAhead),
		answers: map[readerKey]int{},
	}
}

// admit waits for room to serve a file of that size. Call done afterwards.
func (l *servingLimit) admit(ctx context.Context, caller *actors.Caller, size int64) (done func(), err error) {
	reader, size := readerKey{caller.TenantID, caller.UserID, ""}, min(size, segmentSize)
	if caller.Sender != nil {
		reader.link = caller.Credential
	}
	ctx, cancel := context.WithTimeout(ctx, servingWait)
	defer cancel()
	if l.count(reader, 1) > maxPerReader {
		err = fault.RateLimited()
	} else if l.memory.Acquire(ctx, size) != nil {
		err = fault.Unavailable("too many files are being served")
	}
	if err != nil {
		l.count(reader, -1)
		return nil, err
	}
	return func() { l.memory.Release(size); l.count(reader, -1) }, nil
}

func (l *servingLimit) count(reader readerKey, change int) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	count := l.answers[reader] + change
	if l.answers[reader] = count; count == 0 {
		delete(l.answers, reader)
	}
	return count
}

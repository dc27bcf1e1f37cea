package share

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/files/ktstream"
)

const (
	servingMemory = 512 << 20
	servingWait   = 10 * time.Second
	// maxPerReader is twice what a browser asks for at once, and keeps one reader from taking all the memory.
	maxPerReader = 64
	// tenantShare is how many answers a tenant's readers get even while another's links hold all the memory.
	tenantShare = 16
	// maxUploads is for each tenant. An upload to S3 holds a part of 8 MiB.
	maxUploads = 16
	// Reading ahead takes four more segments, and gains only while a core is idle; see BenchmarkServedFile.
	maxReadingAhead = 4
)

// A servingLimit bounds the memory of the answers under way.
type servingLimit struct {
	memory, readingAhead *semaphore.Weighted

	byReader tally[readerKey]
	// withinShare counts each tenant's answers that hold none of memory.
	withinShare tally[string]
}

type readerKey struct{ tenant, user, link string }

func newServingLimit() *servingLimit {
	return &servingLimit{
		memory: semaphore.NewWeighted(servingMemory), readingAhead: semaphore.NewWeighted(maxReadingAhead),
	}
}

// admit waits for room to serve a file of that size, of which an answer holds one segment. Call done afterwards.
func (l *servingLimit) admit(ctx context.Context, caller *actors.Caller, size int64) (done func(), err error) {
	reader, size := readerKey{caller.TenantID, caller.UserID, ""}, min(size, ktstream.SegmentSize)
	if caller.Sender != nil {
		reader.tenant, reader.link = caller.Sender.TenantID, caller.Credential
	}
	if !l.byReader.take(reader, maxPerReader) {
		return nil, fault.RateLimited()
	}
	if l.withinShare.take(reader.tenant, tenantShare) {
		return func() { l.withinShare.giveBack(reader.tenant); l.byReader.giveBack(reader) }, nil
	}
	ctx, cancel := context.WithTimeout(ctx, servingWait)
	defer cancel()
	if l.memory.Acquire(ctx, size) != nil {
		l.byReader.giveBack(reader)
		return nil, fault.Unavailable("too many files are being served")
	}
	return func() { l.memory.Release(size); l.byReader.giveBack(reader) }, nil
}

// A tally counts the places that each key holds.
type tally[K comparable] struct {
	mu   sync.Mutex
	held map[K]int
}

// take gives key one more place, unless it has limit already.
func (t *tally[K]) take(key K, limit int) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.held[key] >= limit {
		return false
	} else if t.held == nil {
		t.held = map[K]int{}
	}
	t.held[key]++
	return true
}

func (t *tally[K]) giveBack(key K) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.held[key]--; t.held[key] == 0 {
		delete(t.held, key)
	}
}

package actors

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxInFlight = 8192
	// tenantShare is how many places each tenant has even in a fair limit that is full.
	tenantShare = 16
)

// A limit bounds the requests in flight, and so the actors' mailboxes. protoactor's
// own bounded mailboxes spin when they are full, where a limit refuses.
type limit struct {
	inFlight atomic.Int64
	closed   atomic.Bool

	// byTenant is set in a fair limit, which no tenant can fill for the others.
	mu       sync.Mutex
	byTenant map[string]int
}

// acquire takes one place, which [limit.release] gives back.
func (l *limit) acquire(tenant string) error {
	inFlight, withinShare := l.inFlight.Add(1), l.byTenant != nil && l.add(tenant, 1) <= tenantShare
	switch {
	case l.closed.Load():
		l.release(tenant)
		return errClosed
	case inFlight > maxInFlight && !withinShare:
		l.release(tenant)
		return errOverloaded
	}
	return nil
}

func (l *limit) release(tenant string) {
	if l.byTenant != nil {
		l.add(tenant, -1)
	}
	l.inFlight.Add(-1)
}

func (l *limit) add(tenant string, places int) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	held := l.byTenant[tenant] + places
	if l.byTenant[tenant] = held; held == 0 {
		delete(l.byTenant, tenant)
	}
	return held
}

// close refuses new requests, and waits for those in flight.
func (l *limit) close() {
	l.closed.Store(true)
	for l.inFlight.Load() > 0 {
		time.Sleep(time.Millisecond)
	}
}

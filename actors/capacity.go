package actors

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxInFlight = 8192
	// tenantShare is how many places each tenant has even in a fair capacity that is full.
	tenantShare = 16
)

// A capacity bounds the requests in flight, and so the actors' mailboxes. protoactor's
// own bounded mailboxes spin when they are full, where a capacity refuses.
type capacity struct {
	inFlight atomic.Int64
	closed   atomic.Bool

	// byTenant is set in a fair capacity, which no tenant can fill for the others.
	mu       sync.Mutex
	byTenant map[string]int
}

// acquire takes one place, which [capacity.release] gives back.
func (c *capacity) acquire(tenant string) error {
	inFlight, withinShare := c.inFlight.Add(1), c.byTenant != nil && c.add(tenant, 1) <= tenantShare
	switch {
	case c.closed.Load():
		c.release(tenant)
		return errClosed
	case inFlight > maxInFlight && !withinShare:
		c.release(tenant)
		return errOverloaded
	}
	return nil
}

func (c *capacity) release(tenant string) {
	if c.byTenant != nil {
		c.add(tenant, -1)
	}
	c.inFlight.Add(-1)
}

func (c *capacity) add(tenant string, places int) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	held := c.byTenant[tenant] + places
	if c.byTenant[tenant] = held; held == 0 {
		delete(c.byTenant, tenant)
	}
	return held
}

// close refuses new requests, and waits for those in flight.
func (c *capacity) close() {
	c.closed.Store(true)
	for c.inFlight.Load() > 0 {
		time.Sleep(time.Millisecond)
	}
}

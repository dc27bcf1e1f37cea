package idptest

import (
	"sync/atomic"
	"time"
)

// A Clock is the real time plus what a test has added, so that keys and tokens
// age without waiting. The zero value is ready for use.
type Clock struct{ ahead atomic.Int64 }

// Now returns the clock's time.
func (c *Clock) Now() time.Time { return time.Now().Add(time.Duration(c.ahead.Load())) }

// Advance moves the clock forward.
func (c *Clock) Advance(d time.Duration) { c.ahead.Add(int64(d)) }

package actors

import (
	"sync/atomic"
	"time"
)

const maxInFlight = 8192

// A limit bounds the requests in flight, and so the actors' mailboxes. protoactor's
// own bounded mailboxes spin when they are full, where a limit refuses.
type limit struct {
	inFlight atomic.Int64
	closed   atomic.Bool
}

// acquire takes one place, which [limit.release] gives back.
func (l *limit) acquire() error {
	switch inFlight := l.inFlight.Add(1); {
	case l.closed.Load():
		l.release()
		return errClosed
	case inFlight > maxInFlight:
		l.release()
		return errOverloaded
	}
	return nil
}

func (l *limit) release() { l.inFlight.Add(-1) }

// close refuses new requests, and waits for those in flight.
func (l *limit) close() {
	l.closed.Store(true)
	for l.inFlight.Load() > 0 {
		time.Sleep(time.Millisecond)
	}
}

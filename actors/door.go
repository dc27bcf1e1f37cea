package actors

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

const doorCapacity = 8192

// These name the cause but not the detail, which is for the server's own log.
var (
	errOverloaded = fmt.Errorf("%w: too many requests are waiting", ErrUnavailable)
	errClosed     = fmt.Errorf("%w: shutting down", ErrUnavailable)
	errNoAudit    = fmt.Errorf("%w: the audit log cannot be written", ErrUnavailable)
	errNoCommit   = fmt.Errorf("%w: the store could not commit the change", ErrUnavailable)
	errContended  = fmt.Errorf("%w: other nodes keep changing the same records", ErrUnavailable)
	errCutOff     = fmt.Errorf("%w: the store cannot be reached", ErrUnavailable)
)

// A door bounds the messages in flight, and so the mailboxes. protoactor's own
// bounded mailboxes spin when full, where a door refuses.
type door struct {
	inside atomic.Int64
	shut   atomic.Bool
}

func (d *door) enter() error {
	switch inside := d.inside.Add(1); {
	case d.shut.Load():
		d.leave()
		return errClosed
	case inside > doorCapacity:
		d.leave()
		return errOverloaded
	}
	return nil
}

func (d *door) leave() { d.inside.Add(-1) }

func (d *door) isShut() bool { return d.shut.Load() }

func (d *door) shutAndDrain() {
	d.shut.Store(true)
	for d.inside.Load() > 0 {
		time.Sleep(time.Millisecond)
	}
}

// A signal wakes everyone who waits for it, each time that it is raised.
type signal struct {
	mu      sync.Mutex
	waiting chan struct{}
}

func (s *signal) next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.waiting == nil {
		s.waiting = make(chan struct{})
	}
	return s.waiting
}

func (s *signal) raise() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.waiting != nil {
		close(s.waiting)
		s.waiting = nil
	}
}

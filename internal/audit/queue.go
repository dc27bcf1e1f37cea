package audit

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/posture"
)

const (
	// queueLimit is how many bytes may wait for the disk before callers do.
	queueLimit = 4 << 20
	// reserveLimit is how many may wait when they record revocations, which go
	// on while the disk is full.
	reserveLimit = 64 << 20
	// patience is how long a caller waits for a disk that neither works nor fails.
	patience = 5 * time.Second
)

var (
	errStalled = fmt.Errorf("%w: the disk does not keep up", ErrUnavailable)
	errClosed  = fmt.Errorf("%w: it is closed", ErrUnavailable)
)

// A batch is the events that the writer takes at once.
type batch struct {
	bodies []byte // each ends in a newline
	sync   bool
	reopen bool

	done chan struct{} // closed after the first attempt to write it
	err  error
}

// A queue carries the events of one chain from requests to its writer.
type queue struct {
	sink sink
	log  *slog.Logger

	failure atomic.Pointer[error] // nil while lines are being written
	started chan struct{}         // the open batch has its first event
	urgent  chan struct{}         // the open batch should not wait for more
	stop    chan struct{}
	stopped chan error

	mu     sync.Mutex
	open   *batch
	held   int // bytes that the writer has taken and could not write
	lost   int // events for which there was no room
	closed bool
}

func startQueue(s sink, log *slog.Logger) *queue {
	q := &queue{
		sink: s, log: log, open: &batch{done: make(chan struct{})},
		started: make(chan struct{}, 1), urgent: make(chan struct{}, 1),
		stop: make(chan struct{}), stopped: make(chan error, 1),
	}
	go q.run()
	return q
}

func (q *queue) ready() error {
	if err := q.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// add queues those of events that are not anonymous. If durable, it waits until
// they are synced.
func (q *queue) add(ctx context.Context, events []actors.Event, durable bool) error {
	q.mu.Lock()
	err := q.awaitRoom(ctx)
	for i := range events {
		switch e := &events[i]; {
		case isAnonymous(e):
		case err == nil:
			q.push(e)
		case isRelease(e) && e.Outcome == actors.Done:
			// The error withholds the key, so there is no release to record.
		case takesAccess(e) && e.Role != posture.Client:
			q.pushWithin(reserveLimit, e)
		case e.Outcome == actors.Done && !isIdleRegrant(e):
			q.pushWithin(reserveLimit/2, e)
		default:
			q.pushWithin(queueLimit, e)
		}
	}
	b := q.open
	b.sync = b.sync || durable
	q.mu.Unlock()
	if err != nil || !durable {
		return err
	}
	return q.await(ctx, b)
}

// offer queues e if there is room, and never waits.
func (q *queue) offer(e *actors.Event) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.pushWithin(queueLimit, e)
}

// awaitRoom is called with q.mu held, which it gives up while it waits.
func (q *queue) awaitRoom(ctx context.Context) error {
	for {
		if err := q.ready(); err != nil || len(q.open.bodies) < queueLimit {
			return err
		}
		full := q.open
		q.mu.Unlock()
		err := q.await(ctx, full)
		q.mu.Lock()
		if err != nil {
			return err
		}
	}
}

func (q *queue) pushWithin(limit int, e *actors.Event) {
	if q.held+len(q.open.bodies) >= limit {
		q.lost++
		return
	}
	q.push(e)
}

func (q *queue) push(e *actors.Event) {
	b := q.open
	if len(b.bodies) == 0 {
		signal(q.started)
	}
	b.bodies = append(appendMark(appendBody(b.bodies, e), keptIn(e)), '\n')
	if len(b.bodies) >= queueLimit/4 {
		signal(q.urgent)
	}
}

// flush waits until all that is queued has been written, or could not be.
func (q *queue) flush(ctx context.Context, reopen bool) error {
	q.mu.Lock()
	b := q.open
	b.reopen = b.reopen || reopen
	q.mu.Unlock()
	return q.await(ctx, b)
}

func (q *queue) await(ctx context.Context, b *batch) error {
	signal(q.urgent)
	timeout := time.NewTimer(patience)
	defer timeout.Stop()
	select {
	case <-b.done:
		return b.err
	case <-ctx.Done():
		return fmt.Errorf("%w: %w", ErrUnavailable, ctx.Err())
	case <-timeout.C:
		q.mu.Lock()
		defer q.mu.Unlock()
		select {
		case <-b.done:
			return b.err
		default:
			// The writer clears this when it ends the batch.
			q.failure.CompareAndSwap(nil, &errStalled)
			return errStalled
		}
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

package audit

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/keyturn/keyturn/actors"
)

const (
	// gatherFor is how long a batch waits for more events. A line must be written
	// within 100 ms, and this leaves most of that to the write itself.
	gatherFor  = 20 * time.Millisecond
	retryEvery = 250 * time.Millisecond
	syncEvery  = time.Second
)

// A writer is the goroutine that empties a queue into its sink.
type writer struct {
	*queue
	spare     []byte // the last batch's buffer; using it again saves 1 KB an event in BenchmarkRecord
	unwritten []byte // bodies kept through a failure
	failing   bool
	marked    bool // the outage mark is set
}

func (q *queue) run(marked bool) {
	w := writer{queue: q, marked: marked}
	syncTicker := time.NewTicker(syncEvery)
	defer syncTicker.Stop()
	var due <-chan time.Time
	for {
		select {
		case <-q.started:
			if due == nil {
				due = time.After(gatherFor)
			}
			continue
		case <-syncTicker.C:
			err := q.sink.syncInBackground()
			if err == nil {
				continue
			}
			_ = w.fail(err) // the commit below is the first retry
		case <-q.stop:
			q.stopped <- w.finish()
			return
		case <-q.urgent:
		case <-due:
		}
		if due = nil; w.commit() != nil {
			due = time.After(retryEvery)
		}
	}
}

// commit takes the open batch and writes it, after whatever is left from earlier.
func (w *writer) commit() error {
	w.mu.Lock()
	if w.lost > 0 && !w.failing {
		w.pushLost(fmt.Sprintf("%d events were not recorded", w.lost))
		w.lost = 0
	}
	b, lost := w.open, w.lost
	w.open = &batch{bodies: w.spare, done: make(chan struct{})}
	if w.failing {
		w.held += len(b.bodies)
	}
	w.mu.Unlock()

	err := w.write(b)
	if w.spare = b.bodies[:0]; cap(w.spare) > 2*queueLimit {
		w.spare = nil
	}
	if err != nil {
		err = w.fail(err)
	} else if w.failing {
		w.failing = false
		w.log.Info("the audit log can be written again")
	}
	w.updateOutageMark(err != nil, lost)

	w.mu.Lock()
	defer w.mu.Unlock()
	if err == nil && !w.closed {
		w.failure.Store(nil)
		if w.lost > 0 {
			signal(w.urgent)
		}
	}
	w.held, b.err = len(w.unwritten), err
	close(b.done)
	return err
}

// pushLost queues the line that records a gap. Only the main chain's is copied.
func (q *queue) pushLost(cause string) {
	if event := ownEvent(actionLost, actors.Failed, cause); q.outage != (outageMark{}) {
		q.push(event)
	} else {
		q.open.bodies = append(appendBody(q.open.bodies, event), '\n')
	}
}

// updateOutageMark keeps the outage mark set until every line of the outage, and the count of those
// that were lost, is synced. It runs before the batch's callers are answered.
func (w *writer) updateOutageMark(failed bool, lost int) {
	switch {
	case failed && !w.marked:
		w.marked = w.outage.set() == nil
	case !failed && w.marked && lost == 0:
		w.marked = w.outage.clear() != nil
	}
}

func (w *writer) write(b *batch) (err error) {
	bodies := b.bodies
	if len(w.unwritten) > 0 {
		bodies = append(w.unwritten, bodies...)
	}
	if b.reopen {
		err = w.sink.close()
	}
	for len(bodies) > 0 && err == nil {
		bodies, err = w.sink.write(bodies)
	}
	switch {
	case len(bodies) == 0:
		w.unwritten = nil
	case len(w.unwritten) == 0:
		w.unwritten = bytes.Clone(bodies) // the batch's buffer is used again
	default:
		w.unwritten = bodies
	}
	if err == nil && (b.sync || w.failing || w.marked) {
		err = w.sink.sync()
	}
	return err
}

func (w *writer) fail(cause error) error {
	err := fmt.Errorf("%w: %w", ErrUnavailable, cause)
	w.failure.Store(&err)
	if !w.failing {
		w.failing = true
		w.log.Error("cannot write the audit log; will keep trying", "error", cause)
		// Retries always have this line to write, and the outage ends when it is synced.
		w.unwritten = append(appendBody(w.unwritten, ownEvent(actionOutage, actors.Failed, cause.Error())), '\n')
	}
	return err
}

func (w *writer) finish() error {
	err := w.commit()
	if err == nil {
		err = w.commit() // the count of lost events, if an outage has just ended
	}
	if err != nil {
		err = fmt.Errorf("%d audit lines are lost: %w", bytes.Count(w.unwritten, []byte("\n")), err)
	}
	w.mu.Lock()
	w.open.err = errClosed
	close(w.open.done)
	w.mu.Unlock()
	return errors.Join(err, w.sink.close())
}

// close writes what is queued and stops the writer.
func (q *queue) close() error {
	q.mu.Lock()
	q.closed = true
	q.failure.Store(&errClosed)
	q.mu.Unlock()
	close(q.stop)
	return <-q.stopped
}

// startQueue first records the gap that an earlier server has left, if the outage mark is set.
func startQueue(s sink, log *slog.Logger, outage outageMark) *queue {
	q := &queue{
		sink: s, log: log, outage: outage, open: &batch{done: make(chan struct{})},
		started: make(chan struct{}, 1), urgent: make(chan struct{}, 1),
		stop: make(chan struct{}), stopped: make(chan error, 1),
	}
	marked := outage.isSet()
	if marked {
		const cause = "the server stopped while it could not write the log, and its last events are lost"
		log.Warn(cause + ": repeat its revocations, and take a backup")
		q.pushLost(cause)
	} else {
		_ = outage.clear() // this makes the file while there is room, and set tries again
	}
	go q.run(marked)
	return q
}

// flush waits until all that is queued has been written, or could not be.
func (q *queue) flush(ctx context.Context, reopen bool) error {
	q.mu.Lock()
	b := q.open
	b.reopen = b.reopen || reopen
	q.mu.Unlock()
	return q.await(ctx, b)
}

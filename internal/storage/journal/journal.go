// Package journal ships a store's commits to a folder or to S3 as they are made, and reads them back.
//
// A journal is one chain of numbered pieces, each naming the one before it:
//
//	log/…/N        the commits that follow piece N-1, or the whole store
//	snapshots/N    the whole store at some moment after piece N, so that older pieces can go
//
// A piece is created only if its number is free. That is all the coordination there is: a writer that
// finds the number taken reads who took it. If that was another node of its cluster, it goes on from
// there. If it was another store, it stops; see [lineage].
//
// The package knows records only as names and bytes, so a lane needs no code for it.
package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/internal/storage/objects"
)

// DefaultKeep is how far back a journal reaches unless [Options.Keep] says otherwise.
const DefaultKeep = 30 * 24 * time.Hour

const (
	maxQueueBytes = 64 << 20
	// A start or a stop waits this long for the journal, and then goes ahead without it.
	startTimeout, stopTimeout = 3 * time.Second, 5 * time.Second
	// The journal has stalled once it is this far behind, or less far if the last attempt failed.
	stalledAfter, stalledAfterFailure = 10 * time.Second, 2 * time.Second
)

var (
	// ErrForeign means that the journal has changes which the store lacks, so the store may not add to it.
	ErrForeign = errors.New("it holds changes that this store does not have")
	// ErrEmpty means that there is no journal at a location.
	ErrEmpty = errors.New("there is no journal there")

	// Callers are shown these.
	errRefused  = fmt.Errorf("%w: the journal cannot be written, so nothing was changed", actors.ErrUnavailable)
	errNotThere = fmt.Errorf("%w: the change is in effect, but the journal does not have it yet, "+
		"so it would not survive the loss of the server's disk: repeat the request later", actors.ErrUnavailable)
)

// Options say where a journal is, and how it is kept.
type Options struct {
	Bucket objects.Bucket
	Root   atrest.RootKey
	// Sync makes the runtime acknowledge a change only once the journal has it.
	Sync bool
	Keep time.Duration
	// SpoolDir holds a snapshot, encrypted, while it is being sent.
	SpoolDir string
	Logger   *slog.Logger

	queueBytes int // for tests
}

// A Journal ships one store's commits. It is safe for concurrent use.
type Journal struct {
	options Options
	target  target
	store   atrest.Store
	shared  escrow.SharedStore // nil unless the store is shared
	key     writingKey

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	wake    chan struct{}
	begun   atomic.Bool

	// committing keeps the commits of a store that is not shared in order.
	committing sync.Mutex
	uncertain  []escrow.Item // the writes of a failed commit, until it is known whether they were stored

	snapshotting sync.Mutex
	// checked says how far the log after a snapshot was found whole. Only [Journal.maintain] uses it.
	checked struct {
		snapshot string
		last     int64
	}

	mu    sync.Mutex
	queue queue
	// own is the version of this node's last commit, and wanted the highest that someone waits for.
	own, wanted int64
	tip         tip
	failure     error         // of the last attempt to ship
	attempted   chan struct{} // closed when the next attempt ends
	closing     bool
	snapshots   snapshotState
	failures    int64
}

// Start begins to ship the commits that are made through [Journal.Store]. It fails only if the journal
// is another store's. If the target or the store cannot be reached, it keeps trying in the background.
func Start(ctx context.Context, store atrest.Store, options Options) (*Journal, error) {
	options.Keep = cmp.Or(options.Keep, DefaultKeep)
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	j := &Journal{
		options: options, target: target{options.Bucket}, store: store, key: writingKey{root: options.Root},
		wake: make(chan struct{}, 1), attempted: make(chan struct{}),
		queue: queue{limit: cmp.Or(options.queueBytes, maxQueueBytes)},
	}
	j.shared, _ = store.(escrow.SharedStore)
	s := &shipper{Journal: j}
	first, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	if err := s.lookFirst(first); errors.Is(err, ErrForeign) || errors.Is(err, errNewerFormat) {
		return nil, j.target.cannotUse(err)
	}
	j.ctx, j.cancel = context.WithCancel(context.Background())
	j.running.Go(s.loop)
	j.running.Go(j.maintain)
	return j, nil
}

// CheckUnused returns [ErrForeign] if a journal is at bucket already. It is called before a new store is made, since
// that store could not use the journal. A bucket that cannot be reached passes.
func CheckUnused(ctx context.Context, bucket objects.Bucket) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	t := target{bucket}
	if end, err := t.findTip(ctx, 0); err == nil && end.last > 0 {
		return t.cannotUse(ErrForeign)
	}
	return nil
}

// CheckOwner returns [ErrForeign] unless store could add to the journal at bucket.
func CheckOwner(ctx context.Context, store escrow.Store, bucket objects.Bucket) error {
	t := target{bucket}
	end, err := t.findTip(ctx, 0)
	if err != nil {
		return t.cannotUse(err)
	}
	l, _, err := readLineage(ctx, store)
	isForeign := end.last > 0 && !l.wrote(&end.header) && !l.wasRestoredFrom(&end)
	if err == nil && (isForeign || isRolledBack(ctx, store, &end)) {
		return t.cannotUse(ErrForeign)
	}
	return err
}

func (t target) cannotUse(err error) error {
	return fmt.Errorf("cannot use the journal in %s: %w", t, err)
}

// Close ships what is left. The store must still be open.
func (j *Journal) Close() error {
	j.change(func() { j.closing = true })
	defer time.AfterFunc(stopTimeout, j.cancel).Stop()
	j.running.Wait()
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.own > j.queue.shipped {
		j.options.Logger.Error("the journal lacks the latest changes; the next start ships them",
			"journal", j.target.String(), "error", cmp.Or(j.failure, context.DeadlineExceeded))
	}
	return nil
}

// Bucket returns the place where the journal is.
func (j *Journal) Bucket() objects.Bucket { return j.options.Bucket }

// CatchUp returns once the journal has every commit so far, or with the reason why it cannot be written.
func (j *Journal) CatchUp(ctx context.Context) error { return j.await(ctx, 0, false) }

// change makes a change that the shipper may have to act on.
func (j *Journal) change(change func()) {
	j.mu.Lock()
	change()
	j.mu.Unlock()
	select {
	case j.wake <- struct{}{}:
	default:
	}
}

// await returns once the journal has that version, and every commit so far. If impatient is set, it gives up once the
// journal has stalled. Otherwise the last attempt to write it must have failed too.
func (j *Journal) await(ctx context.Context, version int64, impatient bool) error {
	j.change(func() {
		version = max(version, j.own, j.queue.head)
		j.wanted = max(j.wanted, version)
	})
	var giveUp <-chan time.Time
	if impatient {
		giveUp = time.After(stalledAfter)
	}
	for {
		j.mu.Lock()
		done, stalled, failure, attempted := j.queue.shipped >= version, j.isStalled(), j.failure, j.attempted
		j.mu.Unlock()
		switch {
		case done:
			return nil
		case stalled && impatient:
			return errNotThere
		case stalled && failure != nil:
			return failure
		}
		select {
		case <-attempted:
		case <-giveUp:
			return errNotThere
		case <-j.ctx.Done():
			return errNotThere
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (j *Journal) isStalled() bool {
	lag := j.queue.lag()
	return lag > stalledAfter || (j.failure != nil && lag > stalledAfterFailure) || errors.Is(j.failure, ErrForeign)
}

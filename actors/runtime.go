// Package actors is keyturn's runtime: an escrow actor that owns the table of
// records, and a pool of posture actors that make every access decision.
//
// As a library it needs no set-up, and keeps its keys in memory:
//
//	runtime := actors.New()
//	defer runtime.Close()
//	runtime.Put(ctx, "shop:dmZzLnNxbGl0ZQ", key)
//	key, err := runtime.Get(ctx, "shop:dmZzLnNxbGl0ZQ")
//
// [Runtime.Put], [Runtime.Get], [Runtime.Delete] and [Runtime.KeyFunc] act for
// the program itself. To act for someone else, there are three calls, each
// decided by a posture actor: [Runtime.Release] hands out keys, [Runtime.Update]
// changes records, and [Runtime.Read] looks at them.
//
// [Open] puts an [escrow.Store] beneath the table. A change shows in the table
// only once it is durable, and concurrent changes share one commit.
package actors

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/storage/durable"
)

// ErrUnavailable means that the runtime is overloaded, closed, or cut off from
// its store or its audit trail. A retry may succeed. A change that fails with it
// may or may not have been made.
var ErrUnavailable = errors.New("unavailable")

// Callers are shown these, so they name the cause and leave the detail to the server's log.
var (
	errOverloaded  = fmt.Errorf("%w: too many requests are waiting", ErrUnavailable)
	errClosed      = fmt.Errorf("%w: shutting down", ErrUnavailable)
	errNoAudit     = fmt.Errorf("%w: the audit log cannot be written", ErrUnavailable)
	errNoCommit    = fmt.Errorf("%w: the store could not commit the change", ErrUnavailable)
	errContended   = fmt.Errorf("%w: other nodes keep changing the same records", ErrUnavailable)
	errUnreachable = fmt.Errorf("%w: the store cannot be reached", ErrUnavailable)
)

// Options are all optional.
type Options struct {
	Auditor Auditor
	Logger  *slog.Logger
	// OpenWindow is how long one open of an edition covers its reader's releases; 0 means 4 hours.
	OpenWindow time.Duration
	// Quota is by default no limit.
	Quota Quota
}

// A Runtime is safe for concurrent use.
type Runtime struct {
	table     *escrow.Table
	store     escrow.Store
	follower  *follower         // nil unless the store is shared
	journaled durable.Journaled // nil unless the store has a journal
	auditor   Auditor
	logger    *slog.Logger

	openWindow time.Duration
	quota      Quota
	ledger     ledger
	sweeper    *sweeper

	system      *actor.ActorSystem
	postures    []*postureActor
	escrowActor func() *actor.PID // starts it on first use

	// Revocations have a capacity of their own, so that no flood can keep them out.
	decisions, writes, revocations capacity

	confirmations     confirmations
	changed           signal
	released, refused atomic.Uint64
	closeOnce         func() error
}

// New returns a runtime that keeps its keys in memory.
func New() *Runtime { return newRuntime(escrow.NewMemoryStore(), Options{}) }

// Open returns a runtime over store, which the caller closes after the runtime.
// An [escrow.SharedStore] is loaded in the background, and need not be reachable
// yet; see [Runtime.Ready].
func Open(ctx context.Context, store escrow.Store, options Options) (*Runtime, error) {
	r := newRuntime(store, options)
	if shared, ok := store.(escrow.SharedStore); ok {
		r.follower = newFollower(r, shared)
		r.follower.running.Go(r.follower.run)
		r.follower.running.Go(r.follower.readHeads)
		return r, nil
	}
	if err := r.load(ctx); err != nil {
		return nil, fmt.Errorf("loading the store: %w", err)
	}
	r.sweeper.start()
	return r, nil
}

// apply makes durable records visible. Only the escrow actor calls it, once it has started.
func (r *Runtime) apply(sweepDelay time.Duration, records ...*escrow.Record) {
	for _, record := range records {
		if keys.HasUsage(record.Name()) {
			if old := r.table.Get(record.Name()); record.Version() > old.Version() {
				r.ledger.replace(old, record)
			}
		}
	}
	r.sweeper.keepPolicies(records)
	r.table.Apply(records...)
	r.sweeper.note(sweepDelay, records...)
}

func newRuntime(store escrow.Store, options Options) *Runtime {
	r := &Runtime{table: escrow.NewTable(), store: store, auditor: options.Auditor, logger: options.Logger}
	r.journaled, _ = store.(durable.Journaled)
	r.confirmations.waiting = map[string]confirmation{}
	r.openWindow, r.quota = cmp.Or(options.OpenWindow, keys.DefaultOpenWindow), options.Quota
	r.ledger.usages, r.revocations.byTenant, r.sweeper = keys.Usages{}, map[string]int{}, newSweeper(r)
	if r.auditor == nil {
		r.auditor = noAudit{}
	}
	if r.logger == nil {
		r.logger = slog.New(slog.DiscardHandler)
	}
	r.system = newActorSystem(r.logger)
	for range runtime.GOMAXPROCS(0) {
		a := &postureActor{runtime: r}
		a.pid, r.postures = r.spawn(a, onSendersGoroutine), append(r.postures, a)
	}
	r.escrowActor = sync.OnceValue(func() *actor.PID {
		return r.spawn(&escrowActor{runtime: r, queue: queue{waiting: map[line][]*write{}}})
	})
	r.closeOnce = sync.OnceValue(r.close)
	return r
}

// Ready returns nil if the runtime can release keys now.
func (r *Runtime) Ready(ctx context.Context) error {
	if r.decisions.closed.Load() {
		return errClosed
	}
	if err := r.catchUp(ctx); err != nil {
		return err
	}
	return r.auditReady()
}

// Changed returns a channel that is closed when the table next changes.
func (r *Runtime) Changed() <-chan struct{} { return r.changed.next() }

// Stats are this process's figures.
type Stats struct {
	Keys              int
	Released, Refused uint64
	// Unswept is the number of workbooks whose keys are still to be rewritten after a revocation, a replacement,
	// a change of policy, a restore or an upgrade; see [Runtime.Sweep].
	Unswept int
}

// Stats returns the number of keys held, and of keys released and refused so far.
func (r *Runtime) Stats() Stats {
	return Stats{
		Keys: r.ledger.liveKeys(r.table), Released: r.released.Load(), Refused: r.refused.Load(),
		Unswept: r.ledger.unsweptWorkbooks(),
	}
}

// Close refuses new work and waits for the work under way.
func (r *Runtime) Close() error { return r.closeOnce() }

func (r *Runtime) close() error {
	r.sweeper.stop()
	for _, l := range []*capacity{&r.writes, &r.revocations, &r.decisions} {
		l.close()
	}
	if r.follower != nil {
		r.follower.stop()
	}
	// An idle actor holds no goroutine, so there is none to stop.
	r.system.Shutdown()
	return nil
}

// catchUp returns once the table holds every change acknowledged before the call.
func (r *Runtime) catchUp(ctx context.Context) error {
	if r.follower == nil {
		return nil
	}
	return r.follower.barrier(ctx)
}

func (r *Runtime) auditReady() error {
	if r.auditor.Ready() != nil {
		return errNoAudit
	}
	return nil
}

type noAudit struct{}

func (noAudit) Ready() error                          { return nil }
func (noAudit) Record(context.Context, []Event) error { return nil }

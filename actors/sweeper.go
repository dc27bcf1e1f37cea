package actors

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/storage/pause"
)

const (
	actionSweep = "sweep"

	// A node leaves a sweep to the node that caused it, until that one has made no progress for this long.
	othersSweepDelay = 10 * time.Second
	sweepRetryDelay  = 2 * time.Second
	collectInterval  = time.Minute

	// Sweeps of small workbooks run side by side, so that they share commits.
	parallelSweeps = 32
	maxSteps       = 500
)

// A sweeper does what a change to a whole workbook leaves for later; see [keys.Sweep]. What
// is due is in the workbooks' records, so it goes on after a crash, on any node. It holds a
// goroutine only while there is work.
type sweeper struct {
	runtime *Runtime
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	wake    chan struct{}

	mu      sync.Mutex
	awake   bool
	due     map[string]time.Time     // by workbook
	busy    map[string]chan struct{} // closed when that workbook's sweep ends
	failing bool

	keptPolicies map[string]bool // by evicted tombstones
	hasPolicies  bool
	collectAt    time.Time // zero unless a policy may have lost its last user
}

func newSweeper(runtime *Runtime) *sweeper {
	s := &sweeper{
		runtime: runtime, wake: make(chan struct{}, 1),
		due: map[string]time.Time{}, busy: map[string]chan struct{}{}, keptPolicies: map[string]bool{},
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

func (s *sweeper) stop() {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.running.Wait()
}

// keepPolicies notes the policies that tombstones refer to. It comes before the table has them,
// so that no snapshot lacks a key whose policy is not known yet.
func (s *sweeper) keepPolicies(records []*escrow.Record) {
	for _, record := range records {
		if policy := keys.KeptPolicy(record); policy != "" {
			s.mu.Lock()
			s.keptPolicies[policy] = true
			s.mu.Unlock()
		}
	}
}

// note takes in records that the table has, and starts no sweep for them before delay has passed.
func (s *sweeper) note(delay time.Duration, records ...*escrow.Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, record := range records {
		if id, isKey := keys.ID(record.Name()); isKey {
			if delay > 0 && len(s.due) > 0 {
				s.postpone(id, delay)
			}
			continue
		}
		workbook, due, isWorkbook := keys.SweepDue(record)
		isPolicy := keys.IsPolicy(record.Name()) && record.Live()
		s.hasPolicies = s.hasPolicies || isPolicy
		if s.hasPolicies && (isPolicy || isWorkbook) && s.collectAt.IsZero() {
			s.collectAt = time.Now().Add(collectInterval)
		}
		if _, listed := s.due[workbook]; due.IsZero() {
			// A later record may have called for a sweep since this one was read.
			if listed && s.runtime.table.Get(record.Name()) == record {
				delete(s.due, workbook)
			}
		} else if s.due[workbook] = time.Now().Add(delay); due.After(s.due[workbook]) {
			s.due[workbook] = due
		}
	}
}

func (s *sweeper) postpone(id string, delay time.Duration) {
	workbook, _ := keys.WorkbookOf(escrow.Prefix(id))
	if due, ok := s.due[workbook]; ok && time.Until(due) > 0 && time.Until(due) < delay {
		s.due[workbook] = time.Now().Add(delay)
	}
}

// start makes sure that what has been noted gets done.
func (s *sweeper) start() {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.ctx.Err() != nil || (len(s.due) == 0 && s.collectAt.IsZero()):
	case !s.awake:
		s.awake = true
		s.running.Go(s.loop)
	case len(s.due) > 0:
		select {
		case s.wake <- struct{}{}:
		default:
		}
	}
}

func (s *sweeper) loop() {
	places := make(chan struct{}, parallelSweeps)
	for {
		workbooks, collect, idle := s.take()
		if idle {
			return
		}
		for _, workbook := range workbooks {
			if places <- struct{}{}; s.ctx.Err() != nil {
				return
			}
			s.running.Go(func() {
				s.report(s.sweep(s.ctx, workbook))
				<-places
			})
		}
		if collect {
			s.report(s.collect(s.ctx))
		}
		// The pause keeps a stream of commits from making this search the list for each.
		if !pause.For(s.ctx, 10*time.Millisecond) {
			return
		}
		select {
		case <-s.wake:
		case <-time.After(time.Second):
		case <-s.ctx.Done():
			return
		}
	}
}

// take removes the work that is due now from the list.
func (s *sweeper) take() (workbooks []string, collect, idle bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.due) == 0 && s.collectAt.IsZero() {
		s.awake = false
		return nil, false, true
	}
	now := time.Now()
	for workbook, due := range s.due {
		if !now.Before(due) && s.busy[workbook] == nil {
			workbooks = append(workbooks, workbook)
			delete(s.due, workbook)
		}
	}
	if collect = !s.collectAt.IsZero() && !now.Before(s.collectAt); collect {
		s.collectAt = time.Time{}
	}
	return workbooks, collect, false
}

// report logs the first of a run of failures.
func (s *sweeper) report(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil && !s.failing && s.ctx.Err() == nil {
		s.runtime.logger.Warn("a sweep failed, and will be tried again", "error", err)
	}
	s.failing = err != nil
}

// sweep does all that is due for a workbook now, after any sweep of it that is under way.
func (s *sweeper) sweep(ctx context.Context, workbook string) (err error) {
	if err := s.acquire(ctx, workbook); err != nil {
		return err
	}
	table := s.runtime.table
	defer func() {
		s.mu.Lock()
		close(s.busy[workbook])
		delete(s.busy, workbook)
		s.mu.Unlock()
		if record := table.Get(keys.Scope{Prefix: workbook}.RecordName()); record != nil && err != nil {
			s.note(sweepRetryDelay, record)
		} else if record != nil {
			s.note(0, record)
		}
		s.start()
	}()
	return s.runtime.catchPanic(func() error {
		if err := s.runtime.catchUp(ctx); err != nil {
			return err
		}
		if begin := keys.BeginSweep(table, workbook, time.Now()); begin != nil {
			if _, err := s.commit(ctx, []keys.Step{begin}); err != nil {
				return err
			}
			if err := s.runtime.catchUp(ctx); err != nil {
				return err
			}
		}
		return s.run(ctx, keys.Sweep(table.Snapshot(), workbook))
	})
}

func (s *sweeper) acquire(ctx context.Context, workbook string) error {
	for {
		s.mu.Lock()
		ended := s.busy[workbook]
		if ended == nil {
			s.busy[workbook] = make(chan struct{})
			s.mu.Unlock()
			return nil
		}
		s.mu.Unlock()
		select {
		case <-ended:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *sweeper) collect(ctx context.Context) error {
	isKept := func(name string) bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return s.keptPolicies[name]
	}
	return s.runtime.catchPanic(func() error {
		return s.run(ctx, keys.UnusedPolicies(s.runtime.table.Snapshot(), isKept))
	})
}

// run commits steps in order, as many at a time as the store takes.
func (s *sweeper) run(ctx context.Context, steps iter.Seq2[keys.Step, error]) error {
	// The rest is for the records that every step reads.
	size := min(maxSteps, s.runtime.store.Limits().Items-8)
	var waiting []keys.Step
	flush := func(leave int) error {
		for len(waiting) > leave {
			done, err := s.commit(ctx, waiting[:min(size, len(waiting))])
			if errors.Is(err, escrow.ErrTooLarge) && size > 1 {
				size /= 2
			} else if err != nil {
				return err
			}
			waiting = waiting[done:]
		}
		return nil
	}
	for step, err := range steps {
		if waiting = append(waiting, step); err == nil {
			err = flush(size - 1)
		}
		if err != nil {
			return err
		}
	}
	return flush(0)
}

// commit runs the first of steps, for as long as one write may take, and returns how many that was.
// Each key whose bytes go gets an audit line with its fingerprint.
func (s *sweeper) commit(ctx context.Context, steps []keys.Step) (int, error) {
	var done int
	var events []Event
	act := Act{Caller: Self(), Action: actionSweep}
	err := s.runtime.submit(ctx, &s.runtime.writes, &write{
		unmetered: true,
		run: func(tx *escrow.Tx) error {
			for done = 0; done < len(steps) && (done == 0 || time.Since(tx.Now()) < maxBatchTime); done++ {
				if err := steps[done](tx); err != nil {
					return err
				}
			}
			events, _ = (&Change{Tx: tx}).events(&act)
			return nil
		},
		finish: func(err error) {
			events = slices.DeleteFunc(events, func(e Event) bool { return e.Fingerprint == "" })
			if err == nil && len(events) > 0 {
				s.runtime.record(ctx, events...)
			}
		},
	})
	if err != nil {
		return 0, err
	}
	return done, nil
}

// Sweep returns once the bytes of every key that was revoked or replaced before the call have
// been overwritten in the store. With no workbooks named, that holds for all of them.
// The runtime does this by itself, in the background.
func (r *Runtime) Sweep(ctx context.Context, workbooks ...string) error {
	if err := r.catchUp(ctx); err != nil {
		return err
	}
	if len(workbooks) == 0 {
		workbooks = slices.Collect(keys.Unswept(r.table.Snapshot()))
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelSweeps)
	for _, prefix := range workbooks {
		workbook, _ := keys.WorkbookOf(prefix)
		group.Go(func() error { return r.sweeper.sweep(ctx, workbook) })
	}
	return group.Wait()
}

package journal

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/internal/storage/room"
)

// Store returns the store as a server must use it, so that the journal sees every commit. It is an
// [escrow.SharedStore] if the store beneath is, and then learns of commits from the server's own watch.
func (j *Journal) Store() atrest.Store {
	local := &localStore{Store: j.store, journal: j}
	if j.shared != nil {
		return &sharedStore{local}
	}
	return local
}

type localStore struct {
	atrest.Store
	journal *Journal
}

func (s *localStore) Commit(ctx context.Context, conditions []escrow.Condition, writes []escrow.Item) (int64, error) {
	if err := s.journal.beginOnce(ctx); err != nil {
		return 0, err
	}
	return s.journal.commit(ctx, conditions, writes)
}

// Rotate also moves the journal to the new root key.
func (s *localStore) Rotate(ctx context.Context) error {
	if err := s.Store.Rotate(ctx); err != nil {
		return err
	}
	if err := s.journal.renew(ctx); err != nil {
		return fmt.Errorf("the store is under the new root key, but the journal still needs the old one: %w", err)
	}
	return nil
}

func (s *localStore) Room() error { return room.Check(s.Store) }

func (s *localStore) JournalReady() error {
	j := s.journal
	if !j.options.Sync {
		return nil
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.isStalled() {
		return errRefused
	}
	return nil
}

func (s *localStore) AwaitJournal(ctx context.Context) error {
	if !s.journal.options.Sync {
		return nil
	}
	return s.journal.await(ctx, 0, true)
}

type sharedStore struct{ *localStore }

func (s *sharedStore) Head(ctx context.Context) (int64, error) { return s.journal.shared.Head(ctx) }

func (s *sharedStore) Watch(ctx context.Context, after int64, apply func(int64, []escrow.Item) error) error {
	j := s.journal
	// A scan's version can be past the latest commit. No piece's may be, or the store would look rolled back.
	head, err := j.shared.Head(ctx)
	if err != nil {
		return err
	}
	j.change(func() { j.queue.begin(min(after, head)) })
	return j.shared.Watch(ctx, after, func(version int64, writes []escrow.Item) error {
		j.change(func() { j.queue.push(commit{version: version, writes: writes}) })
		return apply(version, writes)
	})
}

// A recorder is the store with [Journal.commit] in place of its own.
type recorder struct {
	escrow.Store
	journal *Journal
}

func (r recorder) Commit(ctx context.Context, conditions []escrow.Condition, writes []escrow.Item) (int64, error) {
	return r.journal.commit(ctx, conditions, writes)
}

// beginOnce begins this process's run, which comes before any of its commits.
func (j *Journal) beginOnce(ctx context.Context) error {
	if j.begun.Load() {
		return nil
	}
	err := changeLineage(ctx, recorder{j.store, j}, (*lineage).beginRun)
	if err == nil {
		j.begun.Store(true)
	}
	return err
}

// commit commits to the store, and queues what was written.
func (j *Journal) commit(ctx context.Context, conditions []escrow.Condition, writes []escrow.Item) (int64, error) {
	if j.shared != nil {
		version, err := j.store.Commit(ctx, conditions, writes)
		j.change(func() { j.own = max(j.own, version) })
		return version, err
	}
	j.committing.Lock()
	defer j.committing.Unlock()
	if err := j.resolveUncertain(ctx); err != nil {
		return 0, err
	}
	version, err := j.store.Commit(ctx, conditions, writes)
	if err == nil {
		j.queueLocal(version, writes)
	} else if !errors.Is(err, escrow.ErrStale) && !errors.Is(err, escrow.ErrTooLarge) {
		j.uncertain = slices.Clone(writes)
		_ = j.resolveUncertain(ctx) // or else before the next commit
	}
	return version, err
}

func (j *Journal) queueLocal(version int64, writes []escrow.Item) {
	j.change(func() {
		if j.queue.head == 0 {
			j.queue.begin(version - 1)
		}
		j.queue.push(commit{version: version, writes: slices.Clone(writes)})
		j.own = j.queue.head
	})
}

// resolveUncertain queues a commit that failed, if it was stored all the same. No commit has
// come after it, and a record's time differs with each write, so one of its records tells.
func (j *Journal) resolveUncertain(ctx context.Context) error {
	if len(j.uncertain) == 0 {
		return nil
	}
	stored, err := j.store.Get(ctx, j.uncertain[0].Name)
	if err != nil {
		return err
	}
	if bytes.Equal(stored.Value, j.uncertain[0].Value) {
		j.queueLocal(stored.Version, j.uncertain)
	}
	j.uncertain = nil
	return nil
}

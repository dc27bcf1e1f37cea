package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records"
	"github.com/keyturn/keyturn/internal/records/keys"
)

const maxStaleRetries = 100

// A Result says what a restore did, in records.
type Result struct {
	// Added were not in the store, and Updated were there in an older state. They include what a trail changed.
	Added   int `json:"added"`
	Updated int `json:"updated"`
	// Kept are those of the backup that were in the store in the same or a newer state.
	Kept int `json:"kept"`
	// Ahead says that the store has gone on from the backup: it had all of its
	// records, and later changes too.
	Ahead bool `json:"store_was_ahead"`
	// Conflicts are the workbooks and keys that could not be restored as they were.
	Conflicts []keys.Conflict `json:"conflicts,omitempty"`
}

// Restore merges the backup, and what trail adds to it, into store, which others
// may be using. If it is interrupted, calling it again finishes the work.
func (b *Backup) Restore(ctx context.Context, store escrow.Store, trail *Trail) (Result, error) {
	m := merger{store: store, saved: b.records, held: recordMap{}}
	from := maps.Clone(b.records)
	trail.addChanges(from)
	_, err := store.Scan(ctx, func(item escrow.Item) (err error) {
		if m.held[item.Name], err = escrow.ParseRecord(item); err == nil && !records.IsLocal(item.Name) {
			m.result.Ahead = m.result.Ahead || m.held[item.Name].Modified().After(b.Taken)
		}
		return err
	})
	if err != nil {
		return m.result, err
	}
	for name := range b.records {
		m.result.Ahead = m.result.Ahead && m.held[name] != nil
	}
	m.merge = keys.Merge{From: from, Into: &m, Before: maps.Clone(m.held), Replay: trail.replay, Now: b.Taken}
	names := m.merge.Names(maps.Keys(from))
	if err := m.mergeAll(ctx, names); err != nil {
		return m.result, err
	}
	// A node that is serving may have removed a policy before the keys that use it arrived.
	result := m.result
	result.Conflicts = m.merge.Conflicts()
	policies := slices.DeleteFunc(names, func(name string) bool { return !keys.IsPolicy(name) })
	if err := m.refresh(ctx, slices.Values(policies)); err != nil {
		return result, err
	}
	return result, m.mergeAll(ctx, policies)
}

// A merger commits a [keys.Merge] batch by batch. As an [escrow.Reader] it is the store as it
// will be after the batch at hand.
type merger struct {
	store              escrow.Store
	merge              keys.Merge
	saved, held, batch recordMap
	// guarded names what the batch writes, and the editions through which its keys were read.
	guarded map[string]bool
	result  Result
}

func (m *merger) Get(name string) *escrow.Record { return cmp.Or(m.batch[name], m.held[name]) }

func (m *merger) mergeAll(ctx context.Context, names []string) error {
	for retries := 0; len(names) > 0; {
		done, result, err := m.fill(names)
		if err == nil {
			err = m.commit(ctx)
		}
		if err == nil {
			names, m.result, retries = names[done:], result, 0
			continue
		}
		if retries++; errors.Is(err, escrow.ErrStale) && retries < maxStaleRetries {
			err = m.refresh(ctx, maps.Keys(m.guarded))
		} else if errors.Is(err, escrow.ErrTooLarge) {
			err = fmt.Errorf("the record %.200q is %w", names[0], err)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// fill merges as many of the names as go into one commit, which is at least one.
func (m *merger) fill(names []string) (done int, result Result, err error) {
	m.batch, m.guarded, result = recordMap{}, map[string]bool{}, m.result
	limits, size := m.store.Limits(), 0
	for ; done < len(names); done++ {
		name := names[done]
		merged, err := m.merge.Record(name)
		var writes []*escrow.Record
		if err == nil && merged != nil {
			writes, err = m.merge.Import(merged)
			writes = append(writes, merged)
		}
		if err != nil {
			return 0, result, fmt.Errorf("the record %.200q: %w", name, err)
		}
		var guards []string
		if edition, ok := keys.EditionRecord(name); ok && merged != nil && !m.guarded[edition] {
			guards, size = append(guards, edition), size+len(edition)
		}
		for _, record := range writes {
			guards, size = append(guards, record.Name()), size+2*len(record.Name())+len(record.Item().Value)
		}
		if len(m.batch) > 0 && (len(m.guarded)+len(guards) > limits.Items || size > limits.Bytes) {
			break
		}
		for _, record := range writes {
			m.batch[record.Name()] = record
		}
		for _, guard := range guards {
			m.guarded[guard] = true
		}
		switch {
		case merged == nil && m.saved[name] != nil && m.held[name] != nil:
			result.Kept++
		case merged == nil, m.saved[name] == nil && keys.IsFormat(name):
		case m.held[name] == nil:
			result.Added++
		default:
			result.Updated++
		}
	}
	return done, result, nil
}

func (m *merger) commit(ctx context.Context) error {
	if len(m.batch) == 0 {
		return nil
	}
	var conditions []escrow.Condition
	var writes []escrow.Item
	for name := range m.guarded {
		conditions = append(conditions, escrow.Condition{Name: name, Version: m.held[name].Version()})
	}
	for _, record := range m.batch {
		writes = append(writes, record.Item())
	}
	version, err := m.store.Commit(ctx, conditions, writes)
	for _, item := range writes {
		if item.Version = version; err == nil {
			m.held[item.Name], err = escrow.ParseRecord(item)
		}
	}
	return err
}

// refresh reads records again, after someone else may have written to them.
func (m *merger) refresh(ctx context.Context, names iter.Seq[string]) error {
	for name := range names {
		item, err := m.store.Get(ctx, name)
		if err == nil && item.Version != 0 {
			m.held[name], err = escrow.ParseRecord(item)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

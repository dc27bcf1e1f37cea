package backup

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
)

const maxStaleRetries = 100

// A Result says what a restore did, in records.
type Result struct {
	// Added were not in the store, and Updated were there in an older state.
	Added   int `json:"added"`
	Updated int `json:"updated"`
	// Kept were in the store in the same or a newer state.
	Kept int `json:"kept"`
	// Ahead says that the store has gone on from the backup: it had all of its
	// records, and later changes too.
	Ahead bool `json:"store_was_ahead"`
}

// A step is the outcome of merging one name.
type step struct {
	record   *escrow.Record // nil if the store is to stay as it is
	name     string
	replaces int64
}

// Restore merges the backup, and what trail adds to it, into store, which others
// may be using. If it is interrupted, calling it again finishes the work.
func (b *Backup) Restore(ctx context.Context, store escrow.Store, trail *Trail) (Result, error) {
	m := merger{store: store, wanted: maps.Clone(b.records), trail: trail}
	trail.addTo(m.wanted)
	steps, err := m.plan(ctx, b)
	if err != nil {
		return m.result, err
	}
	// What takes access away goes before the keys, so that a store which is serving,
	// or is left half restored, never has a key without its limits.
	slices.SortFunc(steps, func(a, b step) int {
		return cmp.Or(cmp.Compare(rank(a.record), rank(b.record)), strings.Compare(a.name, b.name))
	})
	for retries := 0; len(steps) > 0; {
		batch := steps[:fit(steps, store.Limits())]
		err := m.commit(ctx, batch)
		if err == nil {
			steps, retries = steps[len(batch):], 0
			continue
		}
		if retries++; errors.Is(err, escrow.ErrStale) && retries < maxStaleRetries {
			err = m.replan(ctx, batch)
		} else if errors.Is(err, escrow.ErrTooLarge) {
			err = fmt.Errorf("the record %.200q is %w", batch[0].name, err)
		}
		if err != nil {
			return m.result, err
		}
	}
	return m.result, nil
}

func rank(record *escrow.Record) int {
	switch _, isKey := keys.ID(record.Name()); {
	case record.Revoked():
		return 0
	case !isKey:
		return 1
	}
	return 2
}

type merger struct {
	store  escrow.Store
	wanted recordMap
	trail  *Trail
	result Result
}

func (m *merger) plan(ctx context.Context, b *Backup) ([]step, error) {
	var steps []step
	missing := maps.Clone(m.wanted)
	_, err := m.store.Scan(ctx, func(item escrow.Item) error {
		current, err := escrow.ParseRecord(item)
		if err != nil {
			return err
		}
		m.result.Ahead = m.result.Ahead || current.Modified().After(b.Taken)
		if next := m.merge(item.Name, current); next.record != nil {
			steps = append(steps, next)
		} else if missing[item.Name] != nil {
			m.result.Kept++
		}
		delete(missing, item.Name)
		return nil
	})
	for name := range missing {
		steps = append(steps, m.merge(name, nil))
		m.result.Ahead = m.result.Ahead && b.records[name] == nil
	}
	return steps, err
}

func (m *merger) merge(name string, current *escrow.Record) step {
	winner := current
	if wanted := m.wanted[name]; wanted != nil && keys.Supersedes(wanted, current) {
		winner = wanted
	}
	winner = m.trail.withoutUngranted(winner)
	if current != nil && bytes.Equal(winner.Item().Value, current.Item().Value) {
		winner = nil
	}
	return step{record: winner, name: name, replaces: current.Version()}
}

// replan merges a batch again, after someone else has written to one of its names.
func (m *merger) replan(ctx context.Context, batch []step) error {
	for i := range batch {
		item, err := m.store.Get(ctx, batch[i].name)
		if err != nil {
			return err
		}
		if item.Version != batch[i].replaces {
			current, err := escrow.ParseRecord(item)
			if err != nil {
				return err
			}
			batch[i] = m.merge(item.Name, current)
		}
	}
	return nil
}

// fit returns how many of the steps go into one commit, which is at least one.
func fit(steps []step, limits escrow.Limits) int {
	size := 0
	for i, next := range steps {
		if next.record != nil {
			size += 2*len(next.name) + len(next.record.Item().Value)
		}
		if i > 0 && (i == limits.Items || size > limits.Bytes) {
			return i
		}
	}
	return len(steps)
}

func (m *merger) commit(ctx context.Context, batch []step) error {
	var conditions []escrow.Condition
	var writes []escrow.Item
	after := m.result
	for _, next := range batch {
		switch {
		case next.record == nil:
			after.Kept++
			continue
		case next.replaces == 0:
			after.Added++
		default:
			after.Updated++
		}
		conditions = append(conditions, escrow.Condition{Name: next.name, Version: next.replaces})
		writes = append(writes, next.record.Item())
	}
	if len(writes) > 0 {
		if _, err := m.store.Commit(ctx, conditions, writes); err != nil {
			return err
		}
	}
	m.result = after
	return nil
}

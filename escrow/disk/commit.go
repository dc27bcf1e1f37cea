package disk

import (
	"context"
	"fmt"
	"slices"
	"strings"

	bolt "go.etcd.io/bbolt"

	"github.com/keyturn/keyturn/escrow"
)

// Commit implements [escrow.Store]. A failed commit is undone, unless the process
// ends before the disk works again.
func (s *Store) Commit(ctx context.Context, conditions []escrow.Condition, writes []escrow.Item) (int64, error) {
	if err := s.checkSize(conditions, writes); err != nil {
		return 0, err
	}
	// In any other order, bbolt takes quadratic time over a large commit (BenchmarkCommit).
	writes = slices.Clone(writes)
	slices.SortFunc(writes, byName)
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	var version int64
	var failed bool
	var undo uint64
	err := s.use(func(db *bolt.DB) error {
		tx, err := db.Begin(true)
		if err != nil {
			return err
		}
		defer func() { _ = tx.Rollback() }()
		var replaced []int64
		if version, replaced, err = s.apply(tx, conditions, writes); err != nil {
			return err
		}
		failed, undo = true, uint64(tx.ID()) // set first, since the commit may panic on a fault
		if err := s.commit(tx); err != nil {
			_ = db.View(func(now *bolt.Tx) error {
				if uint64(now.ID()) < undo {
					undo = 0 // the transaction never became visible, as on a full disk
				}
				return nil
			})
			return fmt.Errorf("writing the store: %w", err)
		}
		failed = false
		for i, write := range writes {
			s.index.set(write.Name, replaced[i], version)
		}
		return nil
	})
	if failed {
		s.closeAfterFailure(undo)
	}
	if err != nil {
		return 0, err
	}
	s.renewReserve()
	return version, nil
}

func byName(a, b escrow.Item) int { return strings.Compare(a.Name, b.Name) }

// apply makes the sorted writes and checks the conditions. It returns the writes' version,
// and the version that each one replaces. After an error, tx must be rolled back.
func (s *Store) apply(tx *bolt.Tx, conditions []escrow.Condition, writes []escrow.Item) (int64, []int64, error) {
	rows, err := edit(tx)
	if err != nil {
		return 0, nil, err
	}
	rows.version++
	replaced := make([]int64, len(writes))
	for i, write := range writes {
		if i > 0 && write.Name == writes[i-1].Name {
			return 0, nil, errDuplicateName
		}
		if replaced[i], err = s.replace(rows, write); err != nil {
			return 0, nil, err
		}
	}
	// Conditions come last, since most are on names that the writes have just looked up.
	for _, condition := range conditions {
		found := escrow.Item{Name: condition.Name}
		if i, written := slices.BinarySearchFunc(writes, found, byName); written {
			found.Version = replaced[i]
		} else if found, err = s.index.find(rows.items.Cursor(), condition.Name); err != nil {
			return 0, nil, err
		}
		if found.Version != condition.Version {
			return 0, nil, escrow.ErrStale
		}
	}
	return rows.version, replaced, rows.write(tx)
}

// replace puts a row for write in place of the one that its name has, and returns that one's version, or 0.
func (s *Store) replace(rows *editor, write escrow.Item) (int64, error) {
	cursor := rows.items.Cursor()
	old, err := s.index.find(cursor, write.Name)
	if err != nil {
		return 0, err
	}
	if old.Version != 0 {
		key := keyOf(old.Version, old.Name)
		if s.dropped != nil {
			s.dropped = append(s.dropped, key)
		}
		rows.total -= weightOf(checksum(key, old.Value))
		if err := cursor.Delete(); err != nil {
			return 0, err
		}
	}
	return old.Version, rows.add(keyOf(rows.version, write.Name), write.Value)
}

func (s *Store) checkSize(conditions []escrow.Condition, writes []escrow.Item) error {
	size := 0
	for _, condition := range conditions {
		size += len(condition.Name)
	}
	for _, write := range writes {
		if versionSize+len(write.Name) > bolt.MaxKeySize {
			return escrow.ErrTooLarge
		}
		size += len(write.Name) + len(write.Value)
	}
	if limits := s.Limits(); size > limits.Bytes || max(len(conditions), len(writes)) > limits.Items {
		return escrow.ErrTooLarge
	}
	return nil
}

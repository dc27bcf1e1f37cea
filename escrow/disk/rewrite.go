package disk

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/safefile"
)

const (
	// Rewrite copies about this much at a time, so that no read holds up commits.
	rewriteStep = 1 << 20
	// Pages of the new file are left this full, with room to grow.
	rewriteFill = 0.8
)

// Rewrite copies every item, with the value that change returns for it, into a
// new file, which then replaces the old one in one step. Versions stay as they
// are. Nothing that was overwritten before the call is in the new file.
//
// Reads and commits go on meanwhile, so change may see an item twice. It must
// not call the store.
func (s *Store) Rewrite(ctx context.Context, change func(escrow.Item) ([]byte, error)) error {
	s.rewriting.Lock()
	defer s.rewriting.Unlock()
	if err := s.view(func(*bolt.Tx) error { return nil }); err != nil {
		return err // closed, and the folder may be another process's by now
	}
	db, err := s.newDraft()
	if err != nil {
		return fmt.Errorf("rewriting the store: %w", err)
	}
	defer os.Remove(s.path + draftSuffix)
	defer db.Close()
	copied := &draft{db: db, change: change}

	s.writing.Lock()
	s.changed = map[string]struct{}{}
	s.writing.Unlock()

	err = s.copyAll(ctx, copied)

	s.writing.Lock()
	defer s.writing.Unlock()
	changed := slices.Sorted(maps.Keys(s.changed))
	s.changed = nil
	if err == nil {
		err = s.copyChanged(copied, changed)
	}
	if err == nil {
		err = s.replaceFile(db)
	}
	if err != nil {
		return fmt.Errorf("rewriting the store: %w", err)
	}
	return nil
}

// A draft is the new file of a Rewrite.
type draft struct {
	db     *bolt.DB
	change func(escrow.Item) ([]byte, error)
	head   summary
}

func (d *draft) add(items []escrow.Item) error {
	return d.db.Update(func(tx *bolt.Tx) (err error) {
		bucket := tx.Bucket(itemsBucket)
		bucket.FillPercent = rewriteFill
		for _, item := range items {
			if item.Value, err = d.change(item); err != nil {
				return err
			}
			if err := d.head.put(bucket, item); err != nil {
				return err
			}
		}
		return d.head.write(tx)
	})
}

func (s *Store) copyAll(ctx context.Context, to *draft) error {
	for next := keyOf(""); next != nil; {
		var items []escrow.Item
		err := s.view(func(tx *bolt.Tx) error {
			cursor := tx.Bucket(itemsBucket).Cursor()
			key, stored := cursor.Seek(next)
			for size := 0; key != nil && size < rewriteStep; key, stored = cursor.Next() {
				if err := row(stored).check(key); err != nil {
					return err
				}
				items = append(items, row(stored).item(key))
				size += len(key) + len(stored)
			}
			next = bytes.Clone(key)
			return ctx.Err()
		})
		if err != nil {
			return err
		}
		if err := to.add(items); err != nil {
			return err
		}
	}
	// The copy gets a fresh summary, which must not hide damage to the original.
	err := s.view(verify)
	return errors.Join(err, to.db.Sync())
}

func (s *Store) copyChanged(to *draft, names []string) error {
	var items []escrow.Item
	err := s.view(func(tx *bolt.Tx) error {
		for _, name := range names {
			item, err := readItem(tx.Bucket(itemsBucket), name)
			if err != nil {
				return err
			}
			if item.Version != 0 { // else its commit failed
				item.Value = bytes.Clone(item.Value)
				items = append(items, item)
			}
		}
		head, err := readSummary(tx)
		to.head.version = head.version
		return err
	})
	if err != nil {
		return err
	}
	return to.add(items)
}

// replaceFile closes both files first, since Windows cannot rename an open one.
func (s *Store) replaceFile(with *bolt.DB) error {
	if err := errors.Join(with.Sync(), with.Close()); err != nil {
		return err
	}
	s.handle.Lock()
	defer s.handle.Unlock()
	if s.closed {
		return errClosed
	}
	if err := s.closeFile(); err != nil {
		return err
	}
	if err := os.Rename(s.path+draftSuffix, s.path); err != nil {
		return err
	}
	// Until the new name is durable, no commit may go to the new file.
	err := safefile.SyncDir(filepath.Dir(s.path))
	s.unsynced = err != nil
	return err
}

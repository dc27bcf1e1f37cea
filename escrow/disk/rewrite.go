package disk

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	bolt "go.etcd.io/bbolt"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/files/safefile"
)

// Rewrite copies about this much at a time, so that no read holds up commits.
const rewriteStep = 1 << 20

// Rewrite copies every item, with the value that change returns for it, into a
// new file, which then replaces the old one in one step. Versions stay as they
// are. Nothing that was overwritten before the call is in the new file.
//
// Reads and commits go on meanwhile, so change may see several versions of an
// item. It must not call the store.
func (s *Store) Rewrite(ctx context.Context, change func(escrow.Item) ([]byte, error)) error {
	s.rewriting.Lock()
	defer s.rewriting.Unlock()
	// The copy gets a fresh summary, which must not hide damage to the original.
	err := s.viewSynced(checkRows)
	if err != nil {
		return err
	}
	db, err := s.newDraft()
	if err != nil {
		return fmt.Errorf("rewriting the store: %w", err)
	}
	defer os.Remove(s.path + draftSuffix)
	defer db.Close()
	copied := &draft{db: db, change: change, next: keyOf(0, "")}

	s.writing.Lock()
	s.dropped = [][]byte{}
	s.writing.Unlock()

	if err = copied.catchUp(ctx, s.viewSynced); err == nil {
		err = db.Sync()
	}

	s.writing.Lock()
	defer s.writing.Unlock()
	dropped := s.dropped
	s.dropped = nil
	if err == nil {
		err = copied.catchUp(ctx, s.view)
	}
	if err == nil {
		err = s.view(func(from *bolt.Tx) error { return copied.finish(from, dropped) })
	}
	if err == nil {
		err = s.replaceFile(db)
	}
	if err != nil {
		return fmt.Errorf("rewriting the store: %w", err)
	}
	s.reserved = 0
	s.renewReserve()
	return nil
}

// A draft is the new file of a Rewrite.
type draft struct {
	db     *bolt.DB
	change func(escrow.Item) ([]byte, error)
	next   []byte // the least key not copied yet
}

// catchUp copies rows in steps, until one step reaches the end of the store.
func (d *draft) catchUp(ctx context.Context, view func(func(*bolt.Tx) error) error) error {
	for more := true; more; {
		var items []escrow.Item
		err := view(func(tx *bolt.Tx) error {
			cursor := tx.Bucket(itemsBucket).Cursor()
			key, stored := cursor.Seek(d.next)
			for size := 0; key != nil && size < rewriteStep; key, stored = cursor.Next() {
				if err := row(stored).check(key); err != nil {
					return err
				}
				items = append(items, row(stored).item(key))
				size += len(key) + len(stored)
				d.next = append(append(d.next[:0], key...), 0)
			}
			more = key != nil
			return ctx.Err()
		})
		if err != nil {
			return err
		}
		if err := d.db.Update(func(tx *bolt.Tx) error { return d.add(tx, items) }); err != nil {
			return err
		}
	}
	return nil
}

func (d *draft) add(tx *bolt.Tx, items []escrow.Item) error {
	rows, err := edit(tx)
	if err != nil {
		return err
	}
	for _, item := range items {
		value, err := d.change(item)
		if err != nil {
			return err
		}
		if err := rows.add(keyOf(item.Version, item.Name), value); err != nil {
			return err
		}
	}
	return rows.write(tx)
}

// finish removes the rows that were replaced after they had been copied.
func (d *draft) finish(from *bolt.Tx, dropped [][]byte) error {
	head, err := readSummary(from)
	if err != nil {
		return err
	}
	return d.db.Update(func(tx *bolt.Tx) error {
		rows, err := edit(tx)
		if err != nil {
			return err
		}
		for _, key := range dropped {
			if from.Bucket(itemsBucket).Get(key) != nil {
				continue // the commit that would have replaced it failed
			}
			if err := rows.remove(key); err != nil {
				return err
			}
		}
		rows.version = head.version
		return rows.write(tx)
	})
}

// replaceFile makes a draft the store's file. It closes both first, since Windows
// cannot rename an open file.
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

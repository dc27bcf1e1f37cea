package journal

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records"
)

// maxRuns bounds the record. A journal that has missed more starts than this is taken for another store's.
const maxRuns = 1024

// A lineage is a record in the store that says which journal the store may add to.
//
// Each start of a server, and each root rotation, begins a run with a random id, and every piece names
// its run. Two copies of one store begin different runs, and a store that was rolled back begins its
// next run too early. So neither can pass for the store that wrote the journal's last piece.
type lineage struct {
	Runs []run `json:"runs"`
	// Restored is the id of the journal's last piece when that was restored into this store.
	Restored string `json:"restored,omitempty"`
}

type run struct {
	ID string `json:"id"`
	// Start is the version of the commit that began it. That commit cannot know its own, and stores 0.
	Start int64 `json:"start,omitempty"`
}

func newID() string { return rand.Text()[:16] }

func readLineage(ctx context.Context, store escrow.Store) (l lineage, stored *escrow.Record, err error) {
	item, err := store.Get(ctx, records.Lineage)
	if err != nil || item.Version == 0 {
		return l, nil, err
	}
	if stored, err = escrow.ParseRecord(item); err != nil || json.Unmarshal(stored.Value(), &l) != nil {
		return l, nil, errors.New("the store's record of its journal is damaged")
	}
	if n := len(l.Runs); n > 0 && l.Runs[n-1].Start == 0 {
		l.Runs[n-1].Start = item.Version
	}
	return l, stored, nil
}

// A lineageReader is the table of a transaction that reads only the lineage.
type lineageReader struct{ stored *escrow.Record }

func (r lineageReader) Get(string) *escrow.Record { return r.stored }

func changeLineage(ctx context.Context, store escrow.Store, change func(*lineage)) error {
	for {
		l, stored, err := readLineage(ctx, store)
		if err != nil {
			return err
		}
		change(&l)
		value, err := json.Marshal(l)
		if err != nil {
			return err
		}
		tx := escrow.NewTx(lineageReader{stored}, time.Now())
		tx.Put(records.Lineage, value)
		conditions, writes := tx.Changes()
		if _, err = store.Commit(ctx, conditions, []escrow.Item{writes[0].Item()}); !errors.Is(err, escrow.ErrStale) {
			return err
		}
	}
}

// BeginRunWithout comes before the commits that no journal will see, in a store that has ever had one.
// They would otherwise lengthen its last run, and an old copy could pass for the store that went on.
func BeginRunWithout(ctx context.Context, store escrow.Store) error {
	if l, _, err := readLineage(ctx, store); err != nil || len(l.Runs) == 0 {
		return err
	}
	return changeLineage(ctx, store, (*lineage).beginRun)
}

func (l *lineage) beginRun() {
	l.Runs = append(l.Runs[max(0, len(l.Runs)+1-maxRuns):], run{ID: newID()})
}

func (l *lineage) currentRun() string { return l.runAt(math.MaxInt64) }

func (l *lineage) runAt(version int64) string {
	for i, r := range slices.Backward(l.Runs) {
		if r.Start <= version || i == 0 {
			return r.ID
		}
	}
	return ""
}

// wrote reports whether the store has been in the state that a piece ends with.
func (l *lineage) wrote(h *header) bool {
	i := slices.IndexFunc(l.Runs, func(r run) bool { return r.ID == h.Run })
	return i >= 0 && (i == len(l.Runs)-1 || h.Version < l.Runs[i+1].Start)
}

// wasRestoredFrom reports whether the store has been given all that a journal holds.
func (l *lineage) wasRestoredFrom(end *tip) bool {
	return l.Restored != "" && (l.Restored == end.name() || (end.sound && end.isEmpty() && l.Restored == end.Previous))
}

// isRolledBack reports whether a shared store's latest commit is older than the journal's. Its runs do not show that
// if its versions have jumped, as etcd's can at a restore. Any new commit would hide the rollback, so ask before
// making one.
func isRolledBack(ctx context.Context, store escrow.Store, end *tip) bool {
	shared, ok := store.(escrow.SharedStore)
	if !ok {
		return false
	}
	head, headErr := shared.Head(ctx)
	l, _, err := readLineage(ctx, store)
	return errors.Join(headErr, err) == nil && end.Version > head && !l.wasRestoredFrom(end)
}

// name stands for the journal as it is now.
func (t *tip) name() string {
	if t.id == "" && t.last > 0 {
		return pieceName(t.last)
	}
	return t.id
}

package actors

import (
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/text/redact"
)

// A batch is several transactions merged into one commit. As an
// [escrow.Reader] it is the table as it will be once the batch has committed.
type batch struct {
	redact.Always
	table  *escrow.Table
	writes []*write

	conditions []escrow.Condition
	guarded    map[string]int64 // the versions in conditions
	items      []*escrow.Record
	itemIndex  map[string]int
	bytes      int
	usages     keys.Usages // what its writes add

	// The committer fills these in.
	durable []*escrow.Record
	err     error
}

func newBatch(table *escrow.Table) *batch {
	return &batch{table: table, guarded: map[string]int64{}, itemIndex: map[string]int{}, usages: keys.Usages{}}
}

func (b *batch) Get(name string) *escrow.Record {
	if i, ok := b.itemIndex[name]; ok {
		return b.items[i]
	}
	return b.table.Get(name)
}

// add merges w's transaction into the batch, unless it does not fit.
func (b *batch) add(w *write, tx *escrow.Tx, limits escrow.Limits) bool {
	conditions, records := tx.Changes()
	if w.err != nil {
		records = nil
	}
	count, bytes := len(b.conditions), b.bytes
	for _, condition := range conditions {
		version, guarded := b.guarded[condition.Name]
		if _, written := b.itemIndex[condition.Name]; guarded && !written && version != condition.Version {
			return false // two writes have fetched different tombstones, and one condition cannot check both
		}
		if !guarded {
			count, bytes = count+1, bytes+len(condition.Name)
		}
	}
	for _, record := range records {
		bytes += len(record.Name()) + len(record.Item().Value)
	}
	// Every write has its condition, so the conditions are the larger number.
	if count > limits.Items || bytes > limits.Bytes {
		return false
	}
	b.writes, b.bytes = append(b.writes, w), bytes
	for _, condition := range conditions {
		if _, guarded := b.guarded[condition.Name]; !guarded {
			b.guarded[condition.Name] = condition.Version
			b.conditions = append(b.conditions, condition)
		}
	}
	for _, record := range records {
		if i, ok := b.itemIndex[record.Name()]; ok {
			b.items[i] = record
		} else {
			b.itemIndex[record.Name()] = len(b.items)
			b.items = append(b.items, record)
		}
	}
	return true
}

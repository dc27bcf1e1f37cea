package actors

import (
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
)

const loadedAtOnce = 1024

// load fills the table from a store that no other process writes to. One goroutine reads and
// decrypts while another builds the table, since each is about half of BenchmarkStartUp.
func (r *Runtime) load(ctx context.Context) error {
	read := make(chan []*escrow.Record, 4)
	var building sync.WaitGroup
	building.Go(func() {
		for records := range read {
			sortByName(records)
			r.apply(0, records...)
		}
	})
	defer building.Wait()
	defer close(read)
	var records []*escrow.Record
	_, err := r.store.Scan(ctx, func(item escrow.Item) error {
		record, err := parseRecord(item)
		if err != nil {
			return err
		}
		if records = append(records, record); len(records) == loadedAtOnce {
			read <- records
			records = make([]*escrow.Record, 0, loadedAtOnce)
		}
		return nil
	})
	read <- records
	return err
}

// sortByName puts neighbours together, so that the table finds each one's place from the one before.
func sortByName(records []*escrow.Record) {
	type named struct {
		name   string
		record *escrow.Record
	}
	list := make([]named, 0, loadedAtOnce)
	for _, record := range records {
		list = append(list, named{record.Name(), record})
	}
	slices.SortFunc(list, func(a, b named) int { return strings.Compare(a.name, b.name) })
	for i := range list {
		records[i] = list[i].record
	}
}

func parseRecord(item escrow.Item) (*escrow.Record, error) {
	record, err := escrow.ParseRecord(item)
	if err != nil {
		return nil, err
	}
	return record, keys.CheckFormat(record)
}

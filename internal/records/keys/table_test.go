package keys

import (
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/posture"
)

var admin = posture.Identity{UserID: "ada", TenantID: "acme", Role: posture.Admin}

// A testTable commits transactions as the runtime would, at a time that the test sets.
type testTable struct {
	*escrow.Table
	t       testing.TB
	now     time.Time
	version int64
	stored  map[string]*escrow.Record
	kept    map[string]bool
}

func newTestTable(t testing.TB) *testTable {
	return &testTable{
		Table: escrow.NewTable(), t: t, now: time.Unix(1e9, 0),
		stored: map[string]*escrow.Record{}, kept: map[string]bool{},
	}
}

// Get also finds the tombstones that the table has evicted.
func (table *testTable) Get(name string) *escrow.Record { return table.stored[name] }

func (table *testTable) commit(steps ...Step) {
	table.t.Helper()
	tx := escrow.NewTx(table, table.now)
	for _, step := range steps {
		must.Succeed(table.t, step(tx))
	}
	_, written := tx.Changes()
	table.version++
	for _, record := range written {
		item := record.Item()
		item.Version, table.kept[KeptPolicy(record)] = table.version, true
		table.stored[item.Name] = must.Get(escrow.ParseRecord(item))
		table.Apply(table.stored[item.Name])
	}
}

func (table *testTable) put(id string, policy *Policy) {
	key := escrow.NewKey()
	table.commit(func(tx *escrow.Tx) error {
		_, err := Put(tx, admin, id, Record{Key: key[:], Policy: policy}, Overwrite)
		return err
	})
}

func (table *testTable) unusedPolicies() (steps []Step) {
	for step, err := range UnusedPolicies(table.Snapshot(), func(name string) bool { return table.kept[name] }) {
		steps = append(steps, must.Get(step, err))
	}
	return steps
}

func (table *testTable) sweep(workbook string) {
	if begin := BeginSweep(table, workbook, table.now); begin != nil {
		table.commit(begin)
	}
	for step, err := range Sweep(table.Snapshot(), workbook) {
		table.commit(must.Get(step, err))
	}
}

func sharedPolicy(n int) *Policy {
	return must.Get(EncodePolicy(&posture.Policy{Scopes: []string{fmt.Sprintf("%0200d", n)}}))
}

func (table *testTable) restore(from *testTable) {
	merge := Merge{From: from, Into: table, Before: table.clone(), Replay: NewReplay(), Now: from.now}
	table.merge(&merge, merge.Names(maps.Keys(from.stored))...)
}

func (table *testTable) merge(merge *Merge, names ...string) {
	for _, name := range names {
		if merged := must.Get(merge.Record(name)); merged != nil {
			with := must.Get(merge.Import(merged))
			table.commit(func(tx *escrow.Tx) error {
				for _, record := range append(with, merged) {
					tx.Set(record)
				}
				return nil
			})
		}
	}
}

func (table *testTable) clone() *testTable {
	other := newTestTable(table.t)
	other.now, other.version = table.now, table.version
	for name, stored := range table.stored {
		other.stored[name] = stored
		other.Apply(stored)
	}
	return other
}

func (table *testTable) act(scope Scope, act func(*Survey, *escrow.Tx) (int, error)) {
	table.t.Helper()
	survey := must.Get(NewSurvey(table.Snapshot(), scope))
	table.commit(func(tx *escrow.Tx) error { _, err := act(survey, tx); return err })
}

func suspend(on bool) func(*Survey, *escrow.Tx) (int, error) {
	return func(s *Survey, tx *escrow.Tx) (int, error) { return s.Suspend(tx, admin, on) }
}

func setPolicy(policy *Policy) func(*Survey, *escrow.Tx) (int, error) {
	return func(s *Survey, tx *escrow.Tx) (int, error) { return s.SetPolicy(tx, admin, policy) }
}

func revokeAll(s *Survey, tx *escrow.Tx) (int, error) { return s.Revoke(tx, admin) }

func (table *testTable) putWrapped(id string, policy *Policy, dids ...string) {
	record := Record{Policy: policy}
	for _, did := range dids {
		record.Recipients = record.Recipients.With(Recipient{DID: did, Wrapped: []byte("for " + did)})
	}
	table.commit(func(tx *escrow.Tx) error { _, err := Put(tx, admin, id, record, Create); return err })
}

func (table *testTable) putKey(id, key string) {
	table.commit(func(tx *escrow.Tx) error {
		_, err := Put(tx, admin, id, Record{Key: []byte(key)}, Overwrite)
		return err
	})
}

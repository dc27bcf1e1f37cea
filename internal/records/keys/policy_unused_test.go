package keys

import (
	"testing"

	"github.com/keyturn/keyturn/escrow"
)

func TestOnlyUnusedPoliciesAreRemoved(t *testing.T) {
	table := newTestTable(t)
	table.put("shop:edition", sharedPolicy(1))
	table.put("shop:own", sharedPolicy(2))
	table.put("shop:revoked", sharedPolicy(3))
	table.commit(func(tx *escrow.Tx) error { _, err := Revoke(tx, admin, "shop:revoked"); return err })
	for _, unused := range []int{4, 5} {
		table.put("shop:changed", sharedPolicy(unused))
	}
	table.put("shop:changed", sharedPolicy(1))

	table.commit(table.unusedPolicies()...)
	if count := table.Count("policy"); count != 5 {
		t.Fatalf("%d policies are left after one pass", count)
	}
	late := table.unusedPolicies()
	table.put("shop:again", sharedPolicy(4)) // by a node that the pass has not seen
	table.commit(late...)
	if count := table.Count("policy"); count != 4 {
		t.Errorf("%d policies are left after two passes", count)
	}
	parsed.InvalidateAll()
	for id, n := range map[string]int{"shop:edition": 1, "shop:own": 2, "shop:changed": 1, "shop:again": 4} {
		if record, err := Load(table, id); err != nil || !record.Policy.Equal(sharedPolicy(n)) {
			t.Errorf("%s: %v", id, err)
		}
	}
}

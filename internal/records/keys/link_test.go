package keys

import (
	"testing"

	"github.com/keyturn/keyturn/escrow"
)

// A link's record is named for text that users choose, and that name is read back.
func FuzzLinkName(f *testing.F) {
	f.Add("shop", "ann b%20/c")
	f.Fuzz(func(t *testing.T, workbook, user string) {
		id := escrow.KeyID(workbook, "a")
		if name, _ := WorkbookOf(workbook); escrow.CheckID(id) != nil || escrow.Prefix(id) != name || name == "" {
			return
		}
		table, scope := newTestTable(t), Scope{Prefix: workbook}
		table.put(id, nil)
		var link *Link
		table.commit(func(tx *escrow.Tx) (err error) {
			link, err = NewLink(tx, admin, workbook, user)
			return err
		})
		if owner, stands := LinkOwner(table, link.Name()); !stands || owner != admin.TenantID {
			t.Errorf("the link %q does not stand", link.Name())
		}
		if table.act(scope, revokeAll); link.Stands(table) {
			t.Errorf("the link %q outlives its workbook", link.Name())
		}
		if again, ok := ParseScope(scope.String()); !ok || again != scope {
			t.Errorf("%q reads back as %q", scope, again)
		}
	})
}

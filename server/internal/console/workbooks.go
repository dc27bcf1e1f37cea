package console

import (
	"cmp"
	"slices"
	"sort"
	"strings"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/records/listing"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

// searchBudget is how many keys one request looks at before it hands back a cursor.
const searchBudget = 200_000

// matcher finds the call's search text anywhere in a name, in any letter case.
func matcher(call *release.Call) func(string) bool {
	search := strings.ToLower(call.Query("search"))
	return func(name string) bool { return strings.Contains(strings.ToLower(name), search) }
}

func (a *admin) listWorkbooks(call *release.Call) error {
	page, err := listing.NewPage[api.Workbook](call.Query("limit"))
	if err != nil {
		return err
	}
	counted, err := a.summary(call)
	if err != nil {
		return err
	}
	rows, after, matches := counted.workbooks, call.Query("after"), matcher(call)
	for _, row := range rows[sort.Search(len(rows), func(i int) bool { return rows[i].Name > after }):] {
		if call.Caller.Manages(row.TenantID) && matches(row.Name) && !page.Add(row.Name, *row) {
			break
		}
	}
	return call.Reply(api.WorkbookPage{Workbooks: page.Items, Next: page.Next, CountedAt: counted.taken})
}

// readPrefix returns the table, if the caller manages the prefix that it names.
func (a *admin) readPrefix(call *release.Call) (table *escrow.Snapshot, owner keys.Workbook, err error) {
	if table, err = a.runtime.Read(call.Context(), call.Act()); err != nil {
		return nil, owner, err
	}
	if call.Query("prefix") == "" {
		return nil, owner, fault.BadRequest("prefix is empty")
	}
	owner, err = keys.Owner(table, call.Caller.Identity, call.Query("prefix"))
	return table, owner, err
}

// listEditions counts exactly the keys that revoking the prefix would take.
func (a *admin) listEditions(call *release.Call) error {
	table, owner, err := a.readPrefix(call)
	if err != nil {
		return err
	}
	list := api.EditionList{TenantID: owner.Tenant, Editions: []api.EditionInfo{}}
	for e, err := range (keys.Scope{Prefix: call.Query("prefix")}).Editions(table, "") {
		if err != nil {
			return err
		}
		if _, number := escrow.SplitEdition(e.Prefix); e.Keys > 0 {
			list.Editions = append(list.Editions, api.EditionInfo{Prefix: e.Prefix, Edition: number, Keys: e.Keys})
		}
	}
	slices.SortStableFunc(list.Editions, func(a, b api.EditionInfo) int { return cmp.Compare(a.Edition, b.Edition) })
	return call.Reply(list)
}

func (a *admin) findPaths(call *release.Call) error {
	page, err := listing.NewPage[string](call.Query("limit"))
	if err != nil {
		return err
	}
	table, _, err := a.readPrefix(call)
	if err != nil {
		return err
	}
	exact := call.Query("exact")
	if exact != "" && exact != "true" && exact != "false" {
		return fault.BadRequest("exact must be true or false")
	}
	scope, matches, looked := keys.Scope{Prefix: call.Query("prefix"), Exact: exact == "true"}, matcher(call), 0
	for key, err := range scope.Keys(table, call.Query("after")) {
		if err != nil {
			return err
		}
		id := key.ID
		if path, _ := escrow.Path(id); matches(cmp.Or(path, id)) && !page.Add(id, id) {
			break
		}
		if looked++; looked == searchBudget {
			page.Next = id
			break
		}
	}
	return call.Reply(api.PathPage{KeyIDs: page.Items, Next: page.Next})
}

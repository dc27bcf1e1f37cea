package keys

import (
	"encoding/json"
	"fmt"
	"iter"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
)

// WorkbookPrefix starts the name of every [Workbook] record.
const WorkbookPrefix = "workbook/"

// A Workbook says who owns a prefix and its editions. It outlives their keys,
// so that nobody else can put keys under the ids of copies already shipped.
type Workbook struct {
	Tenant string `json:"tenant"`
	// Editions is the highest edition that has been written or claimed.
	Editions int `json:"editions"`
}

// workbookOf strips every edition, so that "shop~2~3" is owned with "shop".
func workbookOf(prefix string) (workbook string, edition int) {
	for edition = 1; ; {
		shorter, number := escrow.SplitEdition(prefix)
		if shorter == prefix {
			return prefix, edition
		}
		prefix, edition = shorter, number
	}
}

// Owner returns the workbook that prefix belongs to, which is zero if nobody
// has written it, or a refusal if the caller does not manage its tenant.
func Owner(table escrow.Reader, caller posture.Identity, prefix string) (Workbook, error) {
	name, _ := workbookOf(prefix)
	var workbook Workbook
	stored := table.Get(WorkbookPrefix + name)
	if !stored.Live() {
		return workbook, nil
	}
	if err := json.Unmarshal(stored.Value(), &workbook); err != nil {
		return Workbook{}, fmt.Errorf("reading a workbook's record: %w", err)
	}
	if !caller.Manages(workbook.Tenant) {
		return Workbook{}, fault.Forbidden(posture.OtherTenant, "the prefix %.200q belongs to another tenant", name)
	}
	return workbook, nil
}

// claim marks prefix as in use, and returns the tenant that owns it.
func claim(tx *escrow.Tx, caller posture.Identity, prefix string) (string, error) {
	workbook, err := Owner(tx, caller, prefix)
	name, edition := workbookOf(prefix)
	if err != nil || edition <= workbook.Editions {
		return workbook.Tenant, err
	}
	if workbook.Editions == 0 {
		workbook.Tenant = caller.TenantID
	}
	workbook.Editions = edition
	encoded, err := json.Marshal(workbook)
	tx.Put(WorkbookPrefix+name, encoded)
	return workbook.Tenant, err
}

// ClaimEdition reserves the next prefix of a workbook that has never been used.
func ClaimEdition(tx *escrow.Tx, caller posture.Identity, name string) (prefix, owner string, err error) {
	if first, edition := workbookOf(name); edition > 1 {
		return "", "", fault.BadRequest("%.200q names an edition: ask for a new edition of %.200q", name, first)
	}
	workbook, err := Owner(tx, caller, name)
	if err != nil {
		return "", "", err
	}
	prefix = name
	if workbook.Editions > 0 {
		prefix = fmt.Sprintf("%s~%d", name, workbook.Editions+1)
	}
	if first, _ := workbookOf(prefix); first != name {
		return "", "", fault.Conflict("%.200q has no edition left", name)
	}
	owner, err = claim(tx, caller, prefix)
	return prefix, owner, err
}

// Under yields, in order, the live keys after the given id that have that whole
// prefix or one of its editions. An empty prefix yields every key.
func Under(table *escrow.Snapshot, prefix, after string) iter.Seq2[string, *escrow.Record] {
	return func(yield func(string, *escrow.Record) bool) {
		starts := []string{""}
		if prefix != "" {
			starts = []string{prefix + ":", prefix + "~"}
			bare := table.Get(Name(prefix))
			if bare.Live() && prefix > after && escrow.Prefix(prefix) == prefix && !yield(prefix, bare) {
				return
			}
		}
		for _, start := range starts {
			for record := range table.Scan(Name(start), Name(after)) {
				id, _ := ID(record.Name())
				if record.Live() && isUnder(id, prefix) && !yield(id, record) {
					return
				}
			}
		}
	}
}

func isUnder(id, prefix string) bool {
	for own, edition := escrow.Prefix(id), 0; edition != 1; own, edition = escrow.SplitEdition(own) {
		if prefix == "" || own == prefix {
			return true
		}
	}
	return false
}

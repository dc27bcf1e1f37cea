package cli

import (
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/release/client"
)

// KeyFilters checks the arguments "KEY_ID... | --workbook ID", and returns a filter for each.
func KeyFilters(ids, workbooks []string) (filters []client.KeyFilter, err error) {
	if (len(ids) == 0) == (len(workbooks) == 0) {
		return nil, UsageErrorf("give either key ids or --workbook")
	}
	for _, id := range append(ids, workbooks...) {
		if err := escrow.CheckID(id); err != nil {
			return nil, WithStatus(err, ExitUsage)
		}
		if len(ids) > 0 {
			filters = append(filters, client.KeyFilter{KeyID: id})
		} else {
			filters = append(filters, client.KeyFilter{Prefix: id})
		}
	}
	return filters, nil
}

package keyset

import "github.com/keyturn/keyturn/internal/records"

func init() {
	records.Declare(records.RestoreRules{NotReplayed: []string{"event.register", "keyset.add", "keyset.remove"}})
}

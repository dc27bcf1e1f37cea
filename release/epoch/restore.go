package epoch

import "github.com/keyturn/keyturn/internal/records"

// Clients pin the node key, and a server makes one as soon as it starts on an empty
// store, which may be before the restore. So the first one stays.
func init() {
	records.Declare(records.RestoreRules{KeepOldest: []string{nodeKeyRecord}, NotReplayed: []string{"device.free"}})
}

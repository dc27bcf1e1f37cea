// Package rollback lets the runtime recognise a store that has lost changes, without linking that store.
package rollback

import "errors"

// Err is wrapped by every error of a store that has lost changes. Such a store does not recover.
var Err = errors.New("etcd was restored to an older state, or keys were deleted from it")

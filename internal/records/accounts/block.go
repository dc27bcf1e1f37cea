package accounts

import (
	"net/url"
	"strings"
)

// UserPrefix starts the name of every user's record. A tombstone there is a
// block, so that blocks survive a restore as every other revocation does; a
// live, empty record is a block that was lifted.
const UserPrefix = "user/"

// UserName returns the name of the record for one user of one tenant.
func UserName(tenant, user string) string {
	return UserPrefix + url.PathEscape(tenant) + "/" + user
}

// SplitUserName is the inverse of [UserName].
func SplitUserName(name string) (tenant, user string) {
	escaped, user, _ := strings.Cut(strings.TrimPrefix(name, UserPrefix), "/")
	tenant, _ = url.PathUnescape(escaped)
	return tenant, user
}

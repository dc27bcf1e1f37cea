// Package fetch holds the rules for URLs.
package fetch

import "strings"

// IsURL tells a web address from a file name.
func IsURL(location string) bool {
	scheme, _, found := strings.Cut(strings.ToLower(location), "://")
	return found && (scheme == "https" || scheme == "http")
}

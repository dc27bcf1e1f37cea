// Package loopback says where plain HTTP is safe.
package loopback

import "net/netip"

// Is reports whether host, a name or an address, stays on this machine.
func Is(host string) bool {
	address, err := netip.ParseAddr(host)
	// In any other letter case, net/http would send the name through HTTP_PROXY.
	return host == "localhost" || (err == nil && address.IsLoopback())
}

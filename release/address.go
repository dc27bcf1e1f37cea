package release

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// address returns where a request came from. X-Forwarded-For is read from the
// right, since only what our own proxies appended can be believed.
func (s *Server) address(r *http.Request) string {
	address, _, err := net.SplitHostPort(r.RemoteAddr)
	if err != nil {
		address = r.RemoteAddr
	}
	if !s.config.BehindProxy || (len(s.config.TrustedProxies) > 0 && !s.isProxy(address)) {
		return address
	}
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header["X-Forwarded-For"], ","), ",")) {
		hop = strings.TrimSpace(hop)
		if host, _, err := net.SplitHostPort(hop); err == nil {
			hop = host
		}
		forwarded, err := netip.ParseAddr(hop)
		if err != nil {
			break
		}
		if address = forwarded.Unmap().WithZone("").String(); !s.isProxy(address) {
			break
		}
	}
	return address
}

func (s *Server) isProxy(address string) bool {
	parsed, _ := netip.ParseAddr(address)
	return slices.ContainsFunc(s.config.TrustedProxies, func(p netip.Prefix) bool { return p.Contains(parsed.Unmap()) })
}

// network returns what shares a rate limit: one IPv4 address, or the /64 that
// one IPv6 host can pick its addresses from.
func network(address string) netip.Prefix {
	parsed, _ := netip.ParseAddr(address)
	parsed = parsed.Unmap()
	prefix, _ := parsed.Prefix(min(64, parsed.BitLen()))
	return prefix
}

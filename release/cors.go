package release

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

type corsOrigins map[string]bool

// parseOrigins writes each origin as a browser sends it.
func parseOrigins(origins []string) (corsOrigins, error) {
	allowed := corsOrigins{}
	for _, origin := range origins {
		if origin == "*" || origin == "null" {
			allowed[origin] = true
			continue
		}
		u, err := url.Parse(strings.ToLower(strings.TrimSuffix(origin, "/")))
		if err != nil || u.Scheme == "" || u.Host == "" || u.String() != u.Scheme+"://"+u.Host || strings.Contains(u.Host, "*") {
			return nil, fmt.Errorf(`the CORS origin %q must be like https://example.com, with no path or wildcard, or be "*" or "null"`, origin)
		}
		defaultPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
		allowed[strings.TrimSuffix(u.String(), defaultPort)] = true
	}
	return allowed, nil
}

// answer sets the CORS headers, which refusals need as much as keys do, and
// reports whether r is a preflight. That has no token and is answered before auth.
func (allowed corsOrigins) answer(header http.Header, r *http.Request) (preflight bool) {
	preflight = r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != ""
	if len(allowed) == 0 {
		return preflight
	}
	header.Set("Vary", "Origin")
	switch origin := r.Header.Get("Origin"); {
	case allowed[origin]:
		header.Set("Access-Control-Allow-Origin", origin)
	case allowed["*"]:
		header.Set("Access-Control-Allow-Origin", "*")
	default:
		return preflight
	}
	if !preflight {
		header.Set("Access-Control-Expose-Headers", "Retry-After, X-Request-Id")
		return false
	}
	header.Set("Access-Control-Allow-Methods", "GET, POST, PUT, DELETE")
	header.Set("Access-Control-Allow-Headers", "Authorization, Content-Type")
	header.Set("Access-Control-Max-Age", "600")
	return true
}

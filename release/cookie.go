package release

import (
	"net/http"

	"github.com/keyturn/keyturn/internal/records/accounts"
)

// token returns the token that a request presents to this route, or "". Two of a kind count as none: a sibling
// host can plant a second cookie of the same name.
func (route *Route) token(r *http.Request) string {
	var token string
	if headers := r.Header["Authorization"]; len(headers) == 1 {
		token = accounts.Bearer(headers[0])
	}
	if token == "" && route.Cookie != "" && sameOrigin(r) {
		if cookies := r.CookiesNamed(route.Cookie); len(cookies) == 1 {
			token = cookies[0].Value
		}
	}
	return token
}

// sameOrigin reports whether a browser says that a page of this very origin made the request. Unlike
// [http.CrossOriginProtection], it does not accept a request that says nothing.
func sameOrigin(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site == "same-origin"
	}
	// Whoever is on the network can forge a plain HTTP page of the same host.
	return r.Header.Get("Origin") == "https://"+r.Host
}

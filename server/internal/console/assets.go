package console

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/web"
	"github.com/keyturn/keyturn/release"
)

const consolePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
	"require-trusted-types-for 'script'; trusted-types 'none'"

var (
	consoleHeaders = map[string]string{
		"Content-Security-Policy": consolePolicy, "Referrer-Policy": "no-referrer",
		"Cross-Origin-Opener-Policy": "same-origin",
	}
	// Browsers import a module under CORS, and this one holds no secret.
	clientHeaders = map[string]string{
		"Access-Control-Allow-Origin": "*", "Cross-Origin-Resource-Policy": "cross-origin",
	}
)

// Assets returns the routes of the files of the console, the reader and the client for browsers. tokenURL
// returns the identity provider's token endpoint, which the pages may call, or "".
func Assets(tokenURL func() string) release.RouteSet {
	return release.RouteSet{Routes: append([]release.Route{
		asset("clientScript", "/keyturn.js", "The client for browsers, as one ES module", "text/javascript",
			clientHeaders, web.ClientScript),
		page("console", "/console", "The admin console", consoleHeaders, web.ConsolePage, tokenURL),
		asset("consoleScript", "/console/app.js", "The console's script", "text/javascript",
			consoleHeaders, web.ConsoleScript),
		asset("consoleStyle", "/console/app.css", "The console's styles", "text/css", consoleHeaders, web.ConsoleStyle),
		asset("consoleIcon", "/console/icon.svg", "The console's icon", "image/svg+xml",
			consoleHeaders, web.ConsoleIcon),
		{
			ID: "consoleRedirect", Method: http.MethodGet, Path: "/console/", Summary: "Redirect to the console",
			Status: http.StatusFound,
			// Relative, like all of the console's links, for a server under a proxy's path.
			Handle: func(call *release.Call) error { return call.Echo.Redirect(http.StatusFound, "../console") },
		},
	}, readerAssets(tokenURL)...)}
}

// page serves a page on which people may sign in at the identity provider.
func page(id, path, summary string, headers map[string]string, body string, tokenURL func() string) release.Route {
	route := asset(id, path, summary, "text/html", headers, body)
	serve := route.Handle
	route.Handle = func(call *release.Call) error {
		policy := policyWith(headers["Content-Security-Policy"], tokenURL())
		call.Echo.Response().Header().Set("Content-Security-Policy", policy)
		return serve(call)
	}
	return route
}

// plainAddress matches an address that a policy reads as exactly one source, with no wildcard.
var plainAddress = regexp.MustCompile(`^https?://[\w.:-]+/[\w.~%/:@=+-]*$`)

// policyWith lets the page call one address beside its own server.
func policyWith(policy, tokenURL string) string {
	address, _, _ := strings.Cut(tokenURL, "?")
	if !plainAddress.MatchString(address) {
		return policy
	}
	return strings.Replace(policy, "connect-src 'self'", "connect-src 'self' "+address, 1)
}

// asset serves a file, with those of headers that are not set yet.
func asset(id, path, summary, mediaType string, headers map[string]string, body string) release.Route {
	tag := fmt.Sprintf(`"%.16x"`, sha256.Sum256([]byte(body)))
	handle := func(call *release.Call) error {
		header := call.Echo.Response().Header()
		for name, value := range headers {
			header.Set(name, cmp.Or(header.Get(name), value))
		}
		header.Set("Content-Type", mediaType+"; charset=utf-8")
		header.Set("Cache-Control", "no-cache")
		header.Set("ETag", tag)
		// ServeContent would refuse these outside the error envelope.
		request := call.Echo.Request()
		request.Header.Del("Range")
		request.Header.Del("If-Match")
		http.ServeContent(call.Echo.Response(), request, "", time.Time{}, strings.NewReader(body))
		return nil
	}
	return release.Route{
		ID: id, Method: http.MethodGet, Path: path, Summary: summary, Produces: mediaType, Handle: handle,
	}
}

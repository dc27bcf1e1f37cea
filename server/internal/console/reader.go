package console

import (
	"github.com/keyturn/keyturn/internal/web"
	"github.com/keyturn/keyturn/release"
)

var readerHeaders = map[string]string{
	"Content-Security-Policy": consolePolicy + "; media-src 'self'; frame-src 'self'", "Referrer-Policy": "no-referrer",
	"Cross-Origin-Opener-Policy": "same-origin", "X-Robots-Tag": "noindex, nofollow",
}

// readerAssets returns the routes of the page that a link opens. Its files are not under /s/, where tickets are.
func readerAssets(tokenURL func() string) []release.Route {
	return []release.Route{
		page("reader", "/s", "The page that a link opens", readerHeaders, web.ReaderPage, tokenURL),
		asset("readerScript", "/reader/app.js", "The reader's script", "text/javascript",
			readerHeaders, web.ReaderScript),
		asset("readerStyle", "/reader/app.css", "The reader's styles", "text/css", readerHeaders, web.ReaderStyle),
	}
}

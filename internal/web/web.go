// Package web embeds what runs in a browser: the client, the admin console, and
// the reader, both for a link and as [SealedPage] returns it.
//
// The folders beside this file are generated from the sources in /web, and are
// committed so that "go build" needs only Go. Generating them needs Node and npm.
// The folder client is also an npm package, which users install by this path.
package web

import _ "embed" // for the go:embed directives

//go:generate npm --prefix ../../web ci --ignore-scripts --no-audit --no-fund
//go:generate node ../../web/build.js

// The files that a server serves.
var (
	//go:embed client/index.js
	ClientScript string
	//go:embed console/index.html
	ConsolePage string
	//go:embed console/app.js
	ConsoleScript string
	//go:embed console/app.css
	ConsoleStyle string
	//go:embed console/icon.svg
	ConsoleIcon string
	// SiteScript starts every page that package site serves. It is already escaped for a script element.
	//go:embed injected/site.js
	SiteScript string
	//go:embed reader/link.html
	ReaderPage string
	//go:embed reader/link.js
	ReaderScript string
	//go:embed reader/app.css
	ReaderStyle string
)

// The parts of a sealed page, beside ReaderStyle. The script is already escaped for a script element.
var (
	//go:embed reader/mailed.html
	sealedTemplate string
	//go:embed reader/mailed.js
	sealedScript string
)

// Package web holds what runs in a browser.
//
// The sources are plain ES modules and CSS, embedded as they are:
//
//	client/   the client, which is /keyturn.js and also a Node package
//	page/     the page that [SealedPage] returns
//	console/  the admin console at /console
//	ui/       what the page and the console share
//
// There is no build step: each entry file is joined with its imports on first
// use. "npm ci && npm run check" in this folder lints and type-checks them.
// Installing also puts a go.mod in node_modules, which keeps the Go files that
// some npm packages carry out of "./...".
package web

import (
	"embed"
	"fmt"
)

//go:embed client/*.js console page ui
var sources embed.FS

// Script returns an entry file and its imports as one module. The sources are
// part of the binary, so a failure is a bug that every test would meet.
func Script(entry string) string {
	module, err := joinModule(sources, entry)
	if err != nil {
		panic(fmt.Errorf("joining %s: %w", entry, err))
	}
	return module
}

// Text returns embedded files, one after the other.
func Text(files ...string) string {
	var joined []byte
	for _, file := range files {
		data, err := sources.ReadFile(file)
		if err != nil {
			panic(err)
		}
		joined = append(joined, data...)
	}
	return string(joined)
}

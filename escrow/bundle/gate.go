package bundle

import (
	"fmt"
	"path"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
	"golang.org/x/text/unicode/norm"
)

// A gate is one pattern of [SealOptions.Gate].
type gate struct {
	given       string
	pattern     string
	anchored    bool // to the root; otherwise it matches a name at any depth
	foldersOnly bool
	valid       bool // otherwise it can still be a file's exact name
	matched     bool
}

func newGate(given string) *gate {
	// macOS hands out accents decomposed, and keyboards type them composed.
	pattern, foldersOnly := strings.CutSuffix(norm.NFC.String(given), "/")
	g := &gate{given: given, foldersOnly: foldersOnly, anchored: strings.Contains(pattern, "/")}
	g.pattern = strings.TrimPrefix(strings.TrimPrefix(pattern, "./"), "/")
	g.valid = doublestar.ValidatePattern(g.pattern)
	return g
}

// covers reports whether the gate matches a file or any folder above it.
func (g *gate) covers(file string) bool {
	for folder := range parents(file) {
		if g.matches(folder) {
			return true
		}
	}
	return !g.foldersOnly && g.matches(file)
}

func (g *gate) matches(name string) bool {
	if !g.anchored {
		name = path.Base(name)
	}
	return name == g.pattern || (g.valid && doublestar.MatchUnvalidated(g.pattern, name))
}

// applyGates marks the files that patterns cover. A pattern that covers none is
// an error, since a typo would otherwise ship plaintext.
func applyGates(patterns []string, files []source) error {
	gates := make([]*gate, len(patterns))
	for i, pattern := range patterns {
		gates[i] = newGate(pattern)
	}
	for i := range files {
		file := &files[i]
		if file.info.IsDir() {
			continue
		}
		name := norm.NFC.String(file.path)
		for _, g := range gates {
			if g.covers(name) {
				file.sealed, g.matched = true, true
			}
		}
	}
	for _, g := range gates {
		switch {
		case g.matched:
		case !g.valid:
			return fmt.Errorf("the gate pattern %s is malformed: a bracket or brace is not closed", quote(g.given))
		default:
			return fmt.Errorf("the gate pattern %s matches no file: patterns are relative to the folder, and letter case counts", quote(g.given))
		}
	}
	return nil
}

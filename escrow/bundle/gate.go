package bundle

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
	"golang.org/x/text/unicode/norm"
)

// applyGate marks as sealed the files that one pattern of [SealOptions.Gate] covers,
// itself or through a folder above them. A pattern that covers none is an error, since
// a typo would otherwise ship plaintext.
func applyGate(gate string, files []source) error {
	// macOS returns accents decomposed, and keyboards type them composed.
	pattern, foldersOnly := strings.CutSuffix(norm.NFC.String(gate), "/")
	anyDepth := !strings.Contains(pattern, "/")
	pattern = strings.TrimPrefix(strings.TrimPrefix(pattern, "./"), "/")
	valid := doublestar.ValidatePattern(pattern) // if not, it can still be a file's exact name
	matches := func(name string) bool {
		if anyDepth {
			name = path.Base(name)
		}
		return name == pattern || (valid && doublestar.MatchUnvalidated(pattern, name))
	}

	matched := false
	for i, file := range files {
		if file.info.IsDir() {
			continue
		}
		name := norm.NFC.String(file.path)
		if (!foldersOnly && matches(name)) || slices.ContainsFunc(slices.Collect(parents(name)), matches) {
			files[i].sealed, matched = true, true
		}
	}
	switch {
	case matched:
		return nil
	case !valid:
		return fmt.Errorf("the gate pattern %s is malformed: a bracket or brace is not closed", quote(gate))
	}
	return fmt.Errorf("the gate pattern %s matches no file: "+
		"patterns are relative to the folder, and letter case counts", quote(gate))
}

//go:build compat

package compat

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestGoNames(t *testing.T) {
	t.Parallel()
	released, today := trees(t)
	// apidiff is pinned in a module of its own, to keep it out of keyturn's go.mod.
	apidiff := strings.TrimSpace(run(t, filepath.Join("testdata", "apidiff"), "go", "tool", "-n", "apidiff"))
	exported := filepath.Join(t.TempDir(), "released")
	run(t, released.dir, apidiff, "-m", "-w", exported, module)
	for _, line := range goBreaks(run(t, today.dir, apidiff, "-m", "-incompatible", exported, module)) {
		t.Error(line)
	}
}

// goBreaks returns the lines of apidiff's report, except those where only an
// internal type was replaced. No outside program can have named such a type,
// and [TestOutsideProgram] shows that its values still fit together.
func goBreaks(report string) (found []string) {
	for line := range strings.Lines(report) {
		line = strings.TrimSpace(strings.TrimPrefix(line, "- "))
		if line != "" && !replacesOnlyInternalTypes(line) {
			found = append(found, line)
		}
	}
	return found
}

var (
	typeChange   = regexp.MustCompile(`^[^:]+: changed from (.+) to (.+)$`)
	internalType = regexp.MustCompile(regexp.QuoteMeta(module) + `(?:/\w+)*/internal(?:/\w+)*\.\w+`)
	// ownType matches an exported type of keyturn's. apidiff omits the path in the type's own package.
	ownType = `(?:` + regexp.QuoteMeta(module) + `(?:/\w+)*\.)?[A-Z]\w*`
)

func replacesOnlyInternalTypes(line string) bool {
	change := typeChange.FindStringSubmatch(line)
	if change == nil || !internalType.MatchString(change[1]) {
		return false
	}
	fixed := internalType.Split(change[1], -1)
	for i := range fixed {
		fixed[i] = regexp.QuoteMeta(fixed[i])
	}
	return regexp.MustCompile("^" + strings.Join(fixed, ownType) + "$").MatchString(change[2])
}

func TestGoBreaks(t *testing.T) {
	for change, accepted := range map[string]bool{
		"changed from func(@/internal/p.Old) to func(Routes)":                             true,
		"changed from func(int) @/internal/p.Old to func(int) @/release.Routes":           true,
		"changed from @/internal/p.Old to @/internal/q/p.Old":                             true,
		"changed from []@/release/dca/internal/blob.Blob to []@/release/dca.Blob":         true,
		"changed from func(@/internal/p.Old) to func(Routes) error":                       false,
		"changed from func(@/internal/p.Old) to func(*Routes)":                            false,
		"changed from func(@/internal/p.Old) to func(...Routes)":                          false,
		"changed from func(int) @/internal/p.Old to func(int64) @/release.Routes":         false,
		"changed from func(Options) @/internal/p.Old to func(Config) @/release.Routes":    false,
		"changed from func(@/actors.Act, @/internal/p.Old) to func(@/escrow.Act, Routes)": false,
		"changed from @/internal/p.Old to string":                                         false,
		"changed from @/internal/p.Old to net/http.Handler":                               false,
		"changed from @/posture.Policy to @/internal/posture.Policy":                      false,
		`value changed from "@/internal/p.Old" to "Routes"`:                               false,
		"removed": false,
	} {
		line := "./release.Name: " + strings.ReplaceAll(change, "@", module)
		if found := goBreaks("- " + line + "\n"); (len(found) == 0) != accepted {
			t.Errorf("%s: got the breaks %q", change, found)
		}
	}
}

// TestOutsideProgram runs testdata/outside as a module of its own, against each tree.
func TestOutsideProgram(t *testing.T) {
	t.Parallel()
	released, today := trees(t)
	for _, tree := range []tree{released, today} {
		dir := t.TempDir()
		copyInto(t, dir, filepath.Join("testdata", "outside", "main.go"))
		// The tree's own requirements spare the program any download.
		copyInto(t, dir, filepath.Join(tree.dir, "go.mod"))
		copyInto(t, dir, filepath.Join(tree.dir, "go.sum"))
		run(t, dir, "go", "mod", "edit", "-module", "example.com/outside",
			"-require", module+"@v0.0.0", "-replace", module+"="+tree.dir)
		got := strings.Split(strings.TrimSpace(run(t, dir, "go", "run", "-buildvcs=false", ".")), "\n")
		wantLines(t, got,
			"the verifier names: alice",
			"a stranger is refused: true",
			"the event opens: the post",
			"the issuer's keys: 200",
			"redacted: 10 of 10 types")
	}
}

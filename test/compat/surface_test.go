//go:build compat

package compat

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// A surface maps each thing that a program may rely on to a description of it.
type surface map[string]string

// breaks lists what today's surface has lost or changed. It may have gained anything.
func breaks(released, today surface) (found []string) {
	removed := ""
	for _, name := range slices.Sorted(maps.Keys(released)) {
		// The flags of a removed command and the fields of a removed route would only bury it.
		if strings.HasPrefix(name, removed+" ") {
			continue
		}
		if now, ok := today[name]; !ok {
			removed = name
			found = append(found, name+": removed")
		} else if now != released[name] {
			found = append(found, fmt.Sprintf("%s: changed from %q to %q", name, released[name], now))
		}
	}
	return found
}

// compare fails the test for each break. The released surface must hold the
// known names, so that a reader which finds nothing cannot pass.
func compare(t *testing.T, released, today surface, known ...string) {
	t.Helper()
	for _, name := range known {
		if _, ok := released[name]; !ok {
			t.Errorf("the released surface was misread: it lacks %q", name)
		}
	}
	for _, line := range breaks(released, today) {
		t.Error(line)
	}
	t.Logf("compared %d names", len(released))
}

func wantLines(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestBreaks(t *testing.T) {
	released := surface{"kept": "1", "changed": "1", "removed": "", "removed --flag": "", "removed2": ""}
	today := surface{"kept": "1", "changed": "2", "added": "1"}
	wantLines(t, breaks(released, today), `changed: changed from "1" to "2"`, "removed: removed", "removed2: removed")
}

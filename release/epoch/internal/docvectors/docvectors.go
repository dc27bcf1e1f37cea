// Package docvectors gives tests the vectors that docs/epoch.md prints, so that
// the page cannot drift from the code.
package docvectors

import (
	"encoding/hex"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// Read returns the named vector to a test in a sibling of this package.
func Read(t testing.TB, name string) []byte {
	t.Helper()
	page, err := os.ReadFile("../../../../docs/epoch.md")
	if err != nil {
		t.Fatal(err)
	}
	match := regexp.MustCompile(`(?m)^` + name + `((?:  .*\n)+)`).FindSubmatch(page)
	if match == nil {
		t.Fatalf("the page has no vector %s", name)
	}
	var digits strings.Builder
	for word := range strings.FieldsSeq(string(match[1])) {
		word, times, _ := strings.Cut(word, "*")
		count, _ := strconv.Atoi(times)
		digits.WriteString(strings.Repeat(word, max(count, 1)))
	}
	vector, err := hex.DecodeString(digits.String())
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return vector
}

package protocol

import (
	"encoding/hex"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// docVector returns a vector that docs/reference/epoch.md prints, so that the page cannot drift from the code.
func docVector(t testing.TB, name string) []byte {
	t.Helper()
	page, err := os.ReadFile("../../../../docs/reference/epoch.md")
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

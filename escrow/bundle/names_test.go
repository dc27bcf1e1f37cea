package bundle

import (
	"errors"
	"strconv"
	"strings"
	"testing"
)

func TestImpliedFoldersAreLimited(t *testing.T) {
	entries := make([]Entry, maxEntries/100)
	for i := range entries {
		entries[i].Path = strconv.Itoa(i) + strings.Repeat("/a", 101)
	}
	if _, err := foldersOf(entries); !errors.Is(err, ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}

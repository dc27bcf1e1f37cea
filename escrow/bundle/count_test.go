//go:build !race

// The race detector makes this many entries very slow, and finds nothing here
// that the smaller tests do not reach.

package bundle_test

import (
	"fmt"
	"io/fs"
	"testing"
	"testing/fstest"

	"github.com/keyturn/keyturn/escrow/bundle"
)

// flat is a root folder of count empty files. A MapFS of that many is slow.
type flat struct {
	fstest.MapFS
	count int
}

type flatEntry struct {
	fs.DirEntry
	number int
}

func (e flatEntry) Name() string { return fmt.Sprint(e.number) }

func newFlat(count int) flat { return flat{tree{"file": ""}.fs(), count} }

func (f flat) Open(string) (fs.File, error)      { return f.MapFS.Open("file") }
func (f flat) Lstat(string) (fs.FileInfo, error) { return f.MapFS.Lstat("file") }
func (f flat) ReadDir(string) ([]fs.DirEntry, error) {
	entries := make([]fs.DirEntry, f.count)
	for i := range entries {
		entries[i] = flatEntry{number: i}
	}
	return entries, nil
}

func TestMoreEntriesThanPlainZipHolds(t *testing.T) {
	data, keys := sealed(t, newFlat(66_000), bundle.SealOptions{})
	b := read(t, data)
	_, err := b.ReadFile(t.Context(), "65999", keys)
	if err != nil || len(b.Entries) != 66_000 {
		t.Fatalf("%d entries, error %v", len(b.Entries), err)
	}

	keys.requests = 0
	delete(keys.keys, b.Entries[65_432].KeyID)
	expectError(t, b.Extract(t.Context(), t.TempDir(), keys, force), nil, `"65432": no such key`)
	if keys.requests != 66 {
		t.Errorf("%d key requests, want 66 batches", keys.requests)
	}
}

func TestTooManyEntries(t *testing.T) {
	_, _, err := trySeal(newFlat(1_000_001), bundle.SealOptions{})
	expectError(t, err, bundle.ErrTooLarge, "1,000,000")
}

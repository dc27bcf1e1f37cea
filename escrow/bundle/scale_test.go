package bundle_test

import (
	"crypto/rand"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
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

func TestLargeFiles(t *testing.T) {
	files := tree{"sealed": strings.Repeat(rand.Text(), 200_000), "streamed": strings.Repeat("0123456789", 1_700_000)}
	data, keys := sealed(t, files.fs(), bundle.SealOptions{Gate: []string{"sealed"}})
	expectOpens(t, data, keys, files)
}

func TestLargePageLeavesNoTemporaryFile(t *testing.T) {
	temporary, files := t.TempDir(), tree{"a": strings.Repeat("0123456789", 700_000)}
	data, keys := sealed(t, files.fs(), bundle.SealOptions{Page: []byte(page)})
	t.Setenv("TMPDIR", temporary)
	expectOpens(t, data, keys, files)
	_, err := tryRead(data[:len(data)-100])
	expectError(t, err, bundle.ErrInvalid, "cut short")
	expectTree(t, temporary, tree{})
}

func BenchmarkOneLargeFile(b *testing.B) { benchmarkFolder(b, 1, 256<<20) }

func BenchmarkManySmallFiles(b *testing.B) { benchmarkFolder(b, 100_000, 100) }

func benchmarkFolder(b *testing.B, count int, size int64) {
	dir, keys := b.TempDir(), newKeyring()
	write := func(name string, content func(io.Writer) error) {
		must(b, os.MkdirAll(filepath.Dir(name), 0o700))
		file, err := os.Create(name)
		must(b, err)
		must(b, content(file))
		must(b, file.Close())
	}
	for i := range count {
		write(filepath.Join(dir, "in", fmt.Sprint(i/1000), fmt.Sprint(i)), func(w io.Writer) error {
			_, err := io.CopyN(w, rand.Reader, size)
			return err
		})
	}
	name := filepath.Join(dir, "shop.wbundle")
	seal := func() {
		write(name, func(w io.Writer) error {
			_, err := bundle.Seal(b.Context(), w, os.DirFS(filepath.Join(dir, "in")), keys.mint, bundle.SealOptions{ID: "shop"})
			return err
		})
	}
	seal()
	b.Run("seal", func(b *testing.B) {
		b.SetBytes(int64(count) * size)
		for b.Loop() {
			seal()
		}
	})
	b.Run("open", func(b *testing.B) {
		b.SetBytes(int64(count) * size)
		for b.Loop() {
			loaded, err := bundle.Load(name)
			must(b, err)
			must(b, loaded.Extract(b.Context(), b.TempDir(), keys, bundle.ExtractOptions{}))
			must(b, loaded.Close())
		}
	})
}

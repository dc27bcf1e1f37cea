package bundle_test

import (
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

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
		must.Succeed(b, os.MkdirAll(filepath.Dir(name), 0o700))
		file, err := os.Create(name)
		must.Succeed(b, err)
		must.Succeed(b, content(file))
		must.Succeed(b, file.Close())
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
			must.Succeed(b, err)
			must.Succeed(b, loaded.Extract(b.Context(), b.TempDir(), keys, bundle.ExtractOptions{}))
			must.Succeed(b, loaded.Close())
		}
	})
}

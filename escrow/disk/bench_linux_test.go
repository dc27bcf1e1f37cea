package disk

import (
	"crypto/rand"
	"os"
	"runtime"
	"testing"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/internal/cputime"
)

const benchmarkItems = 100_000

// randomItems returns items of the shape that package atrest writes.
func randomItems(count int) []escrow.Item {
	items := make([]escrow.Item, count)
	for i := range items {
		items[i] = escrow.Item{Name: rand.Text()[:24], Value: make([]byte, 128)}
	}
	return items
}

func filledStore(b *testing.B, dir string) *Store {
	store := open(b, dir)
	for range benchmarkItems / 10_000 {
		commit(b, store, randomItems(10_000)...)
	}
	return store
}

// BenchmarkCommit commits to a large store, and reports the file's size too.
func BenchmarkCommit(b *testing.B) {
	for name, count := range map[string]int{"small": 64, "large": 10_000} {
		b.Run(name, func(b *testing.B) {
			store, items := filledStore(b, b.TempDir()), benchmarkItems
			cputime.Loop(b, func() {
				commit(b, store, randomItems(count)...)
				items += count
			})
			_ = store.view(func(tx *bolt.Tx) error {
				b.ReportMetric(float64(tx.Size())/float64(items), "file-B/item")
				return nil
			})
		})
	}
}

// BenchmarkOpen opens a store that is not in the page cache, as after a reboot,
// and reports the memory that the open store keeps.
func BenchmarkOpen(b *testing.B) {
	dir := b.TempDir()
	store := filledStore(b, dir)
	file, err := os.Open(store.path)
	if err != nil {
		b.Fatal(err)
	}
	defer file.Close()
	cputime.Loop(b, func() {
		_ = store.Close()
		if err := unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED); err != nil {
			b.Fatal(err)
		}
		store = open(b, dir)
	})
	_ = store.Close()
	var with, without runtime.MemStats
	runtime.GC()
	runtime.GC() // the second one empties bbolt's pools
	runtime.ReadMemStats(&with)
	store.index = nil
	runtime.GC()
	runtime.ReadMemStats(&without)
	b.ReportMetric((float64(with.HeapAlloc)-float64(without.HeapAlloc))/benchmarkItems, "index-B/item")
}

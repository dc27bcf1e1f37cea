package atrest_test

import (
	"fmt"
	"testing"

	"github.com/keyturn/keyturn/escrow"
)

func putKeys(b *testing.B, store escrow.Store, from, count int) {
	conditions, writes := make([]escrow.Condition, count), make([]escrow.Item, count)
	for i := range writes {
		name := fmt.Sprintf("key/shop:%016d", from+i)
		conditions[i], writes[i] = escrow.Condition{Name: name}, escrow.Item{Name: name, Value: make([]byte, 56)}
	}
	if _, err := store.Commit(b.Context(), conditions, writes); err != nil {
		b.Fatal(err)
	}
}

func BenchmarkDisk(b *testing.B) {
	for _, keys := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(keys), func(b *testing.B) {
			dir, root := b.TempDir(), newRoot()
			store := open(b, openDisk(b, dir), root)
			for from := 0; from < keys; from += 5000 {
				putKeys(b, store, from, 5000)
			}
			b.Run("rotate", func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					if err := store.Rotate(b.Context()); err != nil {
						b.Fatal(err)
					}
				}
			})
			b.Run("commit of 64", func(b *testing.B) {
				for from := keys; b.Loop(); from += 64 {
					putKeys(b, store, from, 64)
				}
				b.ReportMetric(float64(64*b.N)/b.Elapsed().Seconds(), "puts/s")
			})
			_ = store.Close()
			b.Run("open and scan", func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					store := open(b, openDisk(b, dir), root)
					if _, err := store.Scan(b.Context(), func(escrow.Item) error { return nil }); err != nil {
						b.Fatal(err)
					}
					_ = store.Close()
				}
			})
		})
	}
}

package etcd_test

import (
	"crypto/rand"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/etcd"
	"github.com/keyturn/keyturn/escrow/internal/cputime"
	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
)

// BenchmarkRead runs etcd in this process, so its figures include etcd's CPU time.
func BenchmarkRead(b *testing.B) {
	store := open(b, etcd.Config{}, etcdtest.Start(b).URL())
	for range 500 {
		writes := make([]escrow.Item, 100)
		for i := range writes {
			writes[i] = escrow.Item{Name: rand.Text(), Value: make([]byte, 128)}
		}
		if _, err := store.Commit(b.Context(), nil, writes); err != nil {
			b.Fatal(err)
		}
	}
	b.Run("head", func(b *testing.B) {
		cputime.Loop(b, func() {
			if _, err := store.Head(b.Context()); err != nil {
				b.Fatal(err)
			}
		})
	})
	b.Run("scan", func(b *testing.B) {
		cputime.Loop(b, func() {
			if _, err := store.Scan(b.Context(), func(escrow.Item) error { return nil }); err != nil {
				b.Fatal(err)
			}
		})
	})
}

package actors

import (
	"testing"

	"github.com/keyturn/keyturn/escrow"
)

func BenchmarkRelease(b *testing.B) {
	r := New()
	defer r.Close()
	if err := r.Put(b.Context(), "shop:YQ", escrow.NewKey()); err != nil {
		b.Fatal(err)
	}
	request := Request{Caller: Self(), IDs: []string{"shop:YQ"}}
	b.ReportAllocs()
	for b.Loop() {
		if answers, err := r.Release(b.Context(), request); err != nil || answers[0].Err() != nil {
			b.Fatal("the key was not released")
		}
	}
}

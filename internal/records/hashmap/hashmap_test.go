package hashmap

import (
	"math"
	"math/rand/v2"
	"runtime"
	"testing"

	"pgregory.net/rapid"
)

func TestAMapHoldsWhatGosDoes(t *testing.T) {
	// Hashes near the ends of a shard crowd together, and wrap around.
	hashes := rapid.OneOf(rapid.Uint32(), rapid.Uint32Max(40), rapid.Uint32Min(math.MaxUint32-40))
	rapid.Check(t, func(t *rapid.T) {
		var m Map[int]
		want := map[uint32]int{}
		for i, hash := range rapid.SliceOfN(hashes, 1, 300).Draw(t, "hashes") {
			if got := m.Get(hash); got != want[hash] {
				t.Fatalf("before it is set, %d has %d, want %d", hash, got, want[hash])
			}
			m.Set(hash, i+1)
			want[hash] = i + 1
		}
		for hash, value := range want {
			if got := m.Get(hash); got != value {
				t.Fatalf("%d has %d, want %d", hash, got, value)
			}
		}
	})
}

func TestGrowingKeepsEveryValue(t *testing.T) {
	const entries, odd = 200_000, 2654435761 // multiplying by an odd number repeats no hash
	var m Map[uint32]
	for i := range uint32(entries) {
		m.Set(i*odd, i+1)
	}
	for i := range uint32(entries) {
		if got, absent := m.Get(i*odd), m.Get((entries+i)*odd); got != i+1 || absent != 0 {
			t.Fatalf("entry %d has %d, and one that was never set has %d", i, got, absent)
		}
	}
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkFill looks a million hashes up and sets them, as a start does.
func BenchmarkFill(b *testing.B) {
	const entries = 1_000_000
	for name, newAdder := range map[string]func() func(hash uint32){
		"hashmap": func() func(uint32) {
			var m Map[uint32]
			return func(hash uint32) { m.Set(hash, m.Get(hash)+1) }
		},
		"builtin": func() func(uint32) {
			m := map[uint32]uint32{}
			return func(hash uint32) { m[hash]++ }
		},
	} {
		b.Run(name, func(b *testing.B) {
			var add func(uint32)
			before := liveHeap()
			for b.Loop() {
				add = newAdder()
				for range entries {
					add(rand.Uint32())
				}
			}
			b.ReportMetric((liveHeap()-before)/entries, "B/entry")
			runtime.KeepAlive(add)
		})
	}
}

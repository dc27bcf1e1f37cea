package escrow

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow/internal/cputime"
	"github.com/keyturn/keyturn/internal/records/layout"
)

const benchmarkKeys = 500_000

func keyName(i int) string { return fmt.Sprintf("key/shop:%016d", i*7919%benchmarkKeys) }

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkIndex compares what one garbage collection costs with the index and
// with the plain map that it replaces.
func BenchmarkIndex(b *testing.B) {
	b.Run("index", func(b *testing.B) {
		x := newIndex()
		for i := range benchmarkKeys {
			x.put(NewRecord(keyName(i), make([]byte, 47), time.Time{}))
		}
		cputime.Loop(b, runtime.GC)
		runtime.KeepAlive(x)
	})
	b.Run("map", func(b *testing.B) {
		records := map[string]*Record{}
		for i := range benchmarkKeys {
			record := NewRecord(keyName(i), make([]byte, 47), time.Time{})
			records[record.Name()] = record
		}
		cputime.Loop(b, runtime.GC)
		runtime.KeepAlive(records)
	})
}

// BenchmarkRecord compares a packed record with a struct of separate fields, by
// memory and by what one garbage collection costs.
func BenchmarkRecord(b *testing.B) {
	for name, create := range map[string]func(string) any{
		"packed": func(name string) any { return NewRecord(name, make([]byte, 47), time.Time{}) },
		"fields": func(name string) any { return &Item{Name: name, Value: make([]byte, layout.HeaderSize+47)} },
	} {
		b.Run(name, func(b *testing.B) {
			records := make([]any, benchmarkKeys)
			before := liveHeap()
			for i := range records {
				records[i] = create(keyName(i))
			}
			cputime.Loop(b, runtime.GC)
			b.ReportMetric((liveHeap()-before)/benchmarkKeys, "B/record")
			runtime.KeepAlive(records)
		})
	}
}

// Package gctune fits the garbage collector to a server whose heap is mostly a
// table that lives for good.
//
// By default Go lets the heap double between collections. With few keys that
// collects many times a second, and with a million it wastes as much memory as
// the keys take. So the room for garbage is set after each collection instead.
package gctune

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	minRoom = 64 << 20
	// Below this share of a large heap, marking it would cost too much of each request (BenchmarkManyKeys).
	minPercent = 10
	// The collector multiplies its own floor of 4 MiB by the percentage too.
	runtimeFloor = 4 << 20
)

// Start tunes the collector for the rest of the process, unless GOGC is set.
func Start() {
	if os.Getenv("GOGC") == "" {
		adjust(0)
	}
}

func adjust(int) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(samples)
	debug.SetGCPercent(percent(samples[0].Value.Uint64() + samples[1].Value.Uint64()))
	// This is garbage at once, so its cleanup runs after the next collection.
	runtime.AddCleanup(new([32]byte), adjust, 0)
}

func percent(live uint64) int { return max(minPercent, int(minRoom*100/max(live, runtimeFloor))) }

package gctune

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"
)

func TestTheRoomFollowsTheHeap(t *testing.T) {
	t.Setenv("GOGC", "")
	Start()
	awaitPercent := func(holds func(uint64) bool) {
		t.Helper()
		sample := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Millisecond) {
			runtime.GC()
			if metrics.Read(sample); holds(sample[0].Value.Uint64()) {
				return
			}
			if time.Now().After(deadline) {
				t.Fatalf("GOGC stays at %d", sample[0].Value.Uint64())
			}
		}
	}
	table := make([]byte, minRoom*100/minPercent)
	awaitPercent(func(percent uint64) bool { return percent == minPercent })
	runtime.KeepAlive(table)
	awaitPercent(func(percent uint64) bool { return percent > 1000 })
}

//go:build unix

// Package cputime lets benchmarks report CPU time, which changes far less than
// elapsed time when the machine is busy.
package cputime

import (
	"syscall"
	"testing"
)

// Loop calls work in the benchmark's loop, and reports the CPU time that the
// whole process used for each call.
func Loop(b *testing.B, work func()) {
	b.ReportAllocs()
	var start, end syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &start) // fails only on a bad argument
	for b.Loop() {
		work()
	}
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &end)
	used := end.Utime.Nano() + end.Stime.Nano() - start.Utime.Nano() - start.Stime.Nano()
	b.ReportMetric(float64(used)/float64(b.N), "cpu-ns/op")
}

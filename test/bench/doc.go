// Package bench measures the built binary against a bare Echo handler, OpenBao
// and age, as real processes on loopback. It reads /proc, so it runs on Linux:
//
//	go test ./test/bench -bench . -benchtime 1x -timeout 30m
//
// KEYTURN_BENCH_ROUNDS and KEYTURN_BENCH_SECONDS change the 7 rounds of 2 seconds.
// KEYTURN_BENCH_MIB changes the 256 MiB of the large file.
// KEYTURN_BENCH_MILLIONS changes the million keys of the large store.
package bench

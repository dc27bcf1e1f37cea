//go:build unix

package bundle

import "syscall"

// nonblock means nothing to a new file. Without it, package os sets and clears the flag in four
// system calls (BenchmarkSourceTree).
const nonblock = syscall.O_NONBLOCK

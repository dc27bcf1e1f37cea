package bundle

import "golang.org/x/sys/unix"

// newArena maps a large arena in huge pages, because faulting it in 4 KiB at a
// time costs much CPU time (BenchmarkOneLargeFile). Release leaves no plaintext in
// this process's memory.
func newArena(size int) (arena []byte, release func(), err error) {
	if size < 4<<20 {
		arena = make([]byte, size)
		return arena, func() { clear(arena) }, nil
	}
	arena, err = unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, nil, err
	}
	_ = unix.Madvise(arena, unix.MADV_HUGEPAGE) // only a hint
	return arena, func() { _ = unix.Munmap(arena) }, nil
}

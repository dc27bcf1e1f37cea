//go:build !linux

package bundle

func newArena(size int) (arena []byte, release func(), err error) {
	arena = make([]byte, size)
	return arena, func() { clear(arena) }, nil
}

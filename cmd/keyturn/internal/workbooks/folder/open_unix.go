//go:build unix

package folder

import (
	"os"
	"syscall"
)

// open is like [os.Open], less four system calls that try to make the file pollable (BenchmarkSourceTree).
func open(place string) (*os.File, error) {
	fd, err := syscall.Open(place, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return os.Open(place) // which tries again after a signal, and words the error
	}
	return os.NewFile(uintptr(fd), place), nil
}

package disk

import (
	"os"

	"golang.org/x/sys/unix"
)

// allocate claims disk blocks for part of a file, and changes neither its size nor its bytes.
func allocate(path string, offset, size int64) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	return unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_KEEP_SIZE, offset, size)
}

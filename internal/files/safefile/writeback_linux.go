package safefile

import (
	"os"

	"golang.org/x/sys/unix"
)

// startWriteback is only a hint. It does not wait, so it leaves any error for the next sync to report.
func startWriteback(file *os.File) {
	if conn, err := file.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) { _ = unix.SyncFileRange(int(fd), 0, 0, unix.SYNC_FILE_RANGE_WRITE) })
	}
}

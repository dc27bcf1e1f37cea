//go:build unix

package rootkey

import (
	"io/fs"
	"os"
	"syscall"
)

// copyAccess gives file the owner, group and mode of old, less any access for others.
func copyAccess(file *os.File, old fs.FileInfo) error {
	if stat, ok := old.Sys().(*syscall.Stat_t); ok {
		if err := file.Chown(int(stat.Uid), int(stat.Gid)); err != nil {
			if int(stat.Uid) == os.Geteuid() {
				return nil // the group is not ours to give, so the file stays private
			}
			return err
		}
	}
	return file.Chmod(old.Mode().Perm() & 0o640)
}

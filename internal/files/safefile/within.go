package safefile

import (
	"os"
	"path/filepath"
)

// IsWithin reports whether path is dir or lies below it, through any links. Neither need exist.
func IsWithin(path, dir string) bool {
	dir = realPath(dir)
	dirInfo, _ := os.Stat(dir)
	for path = realPath(path); ; path = filepath.Dir(path) {
		// SameFile sees through file systems that ignore letter case.
		if info, err := os.Stat(path); path == dir || (err == nil && os.SameFile(info, dirInfo)) {
			return true
		}
		if path == filepath.Dir(path) {
			return false
		}
	}
}

// realPath is [Resolve] for an absolute path. One that cannot be resolved cannot be used either, and stays as it is.
func realPath(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := Resolve(path); err == nil {
		return resolved
	}
	return path
}

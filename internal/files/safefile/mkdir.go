package safefile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// MkdirAll is like [os.MkdirAll], and makes the new folders' names durable.
func MkdirAll(path string, perm fs.FileMode) error {
	var parents []string
	for dir := filepath.Clean(path); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		parents = append(parents, filepath.Dir(dir))
	}
	if err := os.MkdirAll(path, perm); err != nil {
		return err
	}
	for _, parent := range parents {
		if err := SyncDir(parent); err != nil {
			return err
		}
	}
	return nil
}

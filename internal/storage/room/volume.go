package room

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// A Volume is the file system that holds a folder.
type Volume struct {
	ID          string
	Free, Total int64
	// Unwritable says why this user cannot write in the folder.
	Unwritable error
}

// VolumeOf returns the volume of dir, or of the folder in which it would be made.
func VolumeOf(dir string) (Volume, error) {
	for {
		parent := filepath.Dir(dir)
		if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || parent == dir {
			return volumeOf(dir)
		}
		dir = parent
	}
}

//go:build linux || darwin || freebsd

package room

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

func volumeOf(dir string) (Volume, error) {
	var file unix.Stat_t
	var system unix.Statfs_t
	if err := unix.Stat(dir, &file); err != nil {
		return Volume{}, err
	}
	if err := unix.Statfs(dir, &system); err != nil {
		return Volume{}, err
	}
	if system.Blocks == 0 {
		return Volume{}, errors.New("its file system tells no size")
	}
	block := int64(system.Bsize) //nolint:unconvert // Its type differs between systems.
	return Volume{
		ID: fmt.Sprint(file.Dev), Free: int64(system.Bavail) * block, Total: int64(system.Blocks) * block,
		Unwritable: unix.Access(dir, unix.W_OK),
	}, nil
}

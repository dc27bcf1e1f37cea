package room

import (
	"strings"

	"golang.org/x/sys/windows"
)

func volumeOf(dir string) (Volume, error) {
	path, err := windows.UTF16PtrFromString(dir)
	if err != nil {
		return Volume{}, err
	}
	root := make([]uint16, windows.MAX_LONG_PATH)
	if err := windows.GetVolumePathName(path, &root[0], uint32(len(root))); err != nil {
		return Volume{}, err
	}
	var free, total uint64
	err = windows.GetDiskFreeSpaceEx(&root[0], &free, &total, nil)
	return Volume{ID: strings.ToLower(windows.UTF16ToString(root)), Free: int64(free), Total: int64(total)}, err
}

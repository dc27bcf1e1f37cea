//go:build !(linux || darwin || freebsd || windows)

package room

import "errors"

func volumeOf(string) (Volume, error) { return Volume{}, errors.ErrUnsupported }

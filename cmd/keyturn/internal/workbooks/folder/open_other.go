//go:build !unix

package folder

import "os"

func open(place string) (*os.File, error) { return os.Open(place) }

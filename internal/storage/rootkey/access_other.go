//go:build !unix

package rootkey

import (
	"io/fs"
	"os"
)

// copyAccess has nothing to do where a new file inherits its folder's access list.
func copyAccess(*os.File, fs.FileInfo) error { return nil }

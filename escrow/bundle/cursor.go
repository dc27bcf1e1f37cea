package bundle

import (
	"io/fs"
	"os"
	"path"
)

// A cursor makes files and folders under root, and keeps open the folder of the last one. On its own,
// an [os.Root] opens and closes every folder on the way to each file (BenchmarkSourceTree).
type cursor struct {
	root   *os.Root
	folder *os.Root // nil, or dir in root
	dir    string
}

func (c *cursor) create(name string, perm fs.FileMode) (*os.File, error) {
	base, err := c.moveTo(name)
	if err != nil {
		return nil, err
	}
	return c.folder.OpenFile(base, os.O_WRONLY|os.O_CREATE|os.O_EXCL|nonblock, perm)
}

func (c *cursor) mkdir(name string, perm fs.FileMode) error {
	base, err := c.moveTo(name)
	if err != nil {
		return err
	}
	return c.folder.Mkdir(base, perm)
}

// moveTo opens the folder that holds name, and returns the name in there.
func (c *cursor) moveTo(name string) (base string, err error) {
	dir, base := path.Split(name)
	if c.folder == nil || dir != c.dir {
		c.close()
		c.dir = dir
		c.folder, err = c.root.OpenRoot(path.Clean(dir))
	}
	return base, err
}

func (c *cursor) close() {
	if c.folder != nil {
		_ = c.folder.Close()
		c.folder = nil
	}
}

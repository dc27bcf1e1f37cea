// Package vectors gives tests the outside test data that is kept beside the
// repository, in ../shared/vectors, because its licences are not ours.
package vectors

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
)

// Read returns the named file, and skips the test if it is absent. Under .ci/run,
// a file that is missing from a ../shared that exists fails the test.
func Read(t testing.TB, name string) []byte {
	t.Helper()
	root := must.Get(os.Getwd())
	for root != filepath.Dir(root) && !exists(filepath.Join(root, "go.mod")) {
		root = filepath.Dir(root)
	}
	shared := filepath.Join(root, "..", "shared")
	data, err := os.ReadFile(filepath.Join(shared, "vectors", name))
	if required := need.Strict() && exists(shared); errors.Is(err, fs.ErrNotExist) && !required {
		t.Skipf("../shared/vectors/%s is not beside this checkout", name)
	}
	must.Succeed(t, err)
	return data
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

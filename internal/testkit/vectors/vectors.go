// Package vectors gives tests the outside test data that is kept beside the
// repository, in ../shared/vectors, because its licences are not ours.
package vectors

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

// Read returns the named file. Where it is absent the test is skipped, or fails
// if CI is "true".
func Read(t testing.TB, name string) []byte {
	t.Helper()
	root, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for ; root != filepath.Dir(root); root = filepath.Dir(root) {
		if _, err := os.Stat(filepath.Join(root, "go.mod")); err == nil {
			break
		}
	}
	data, err := os.ReadFile(filepath.Join(root, "..", "shared", "vectors", name))
	if errors.Is(err, fs.ErrNotExist) && os.Getenv("CI") != "true" {
		t.Skipf("../shared/vectors/%s is not beside this checkout", name)
	}
	if err != nil {
		t.Fatal(err)
	}
	return data
}

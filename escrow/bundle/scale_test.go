package bundle_test

import (
	"crypto/rand"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/escrow/bundle"
)

func TestLargeFiles(t *testing.T) {
	files := tree{"sealed": strings.Repeat(rand.Text(), 200_000), "streamed": strings.Repeat("0123456789", 1_700_000)}
	data, keys := sealed(t, files.fs(), bundle.SealOptions{Gate: []string{"sealed"}})
	expectOpens(t, data, keys, files)
}

func TestLargePageLeavesNoTemporaryFile(t *testing.T) {
	temporary, files := t.TempDir(), tree{"a": strings.Repeat("0123456789", 700_000)}
	data, keys := sealed(t, files.fs(), bundle.SealOptions{Page: []byte(page)})
	t.Setenv("TMPDIR", temporary)
	expectOpens(t, data, keys, files)
	_, err := tryRead(data[:len(data)-100])
	expectError(t, err, bundle.ErrInvalid, "cut short")
	expectTree(t, temporary, tree{})
}

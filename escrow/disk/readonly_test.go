package disk

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/storage/datadir"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

func TestOpenReadOnlyWritesNothing(t *testing.T) {
	ctx, dir, writes := t.Context(), t.TempDir(), []escrow.Item{{Name: "a", Value: []byte("one")}}
	if _, err := OpenReadOnly(dir); err == nil || len(must.Get(os.ReadDir(dir))) > 0 {
		t.Fatalf("an empty folder: %v", err)
	}
	writer := must.Get(Open(dir))
	must.Get(writer.Commit(ctx, nil, writes))
	if _, err := OpenReadOnly(dir); !errors.Is(err, ErrInUse) {
		t.Fatalf("beside a writer: %v", err)
	}
	must.Succeed(t, writer.Close())
	must.Succeed(t, os.Remove(filepath.Join(dir, datadir.LockFile)))

	reader := must.Get(OpenReadOnly(dir))
	defer reader.Close()
	_, err := reader.Commit(ctx, nil, writes)
	if err == nil || reader.Rewrite(ctx, func(escrow.Item) ([]byte, error) { return nil, nil }) == nil {
		t.Error("it wrote")
	}
	if item := must.Get(reader.Get(ctx, "a")); string(item.Value) != "one" || len(must.Get(os.ReadDir(dir))) != 1 {
		t.Errorf("it read %q, or made a file", item.Value)
	}
	if _, err := Open(dir); !errors.Is(err, ErrInUse) {
		t.Errorf("a writer beside it: %v", err)
	}
}

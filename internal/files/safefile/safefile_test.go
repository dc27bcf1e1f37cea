package safefile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func TestOnlyACommitChangesTheTarget(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "out")
	holds := func(want string) {
		t.Helper()
		got, _ := os.ReadFile(path)
		if names, _ := os.ReadDir(dir); string(got) != want || len(names) != 1 {
			t.Fatalf("holds %q among %d files, want %q alone", got, len(names), want)
		}
	}
	if err := WriteNew(path, []byte("old"), 0o600); err != nil {
		t.Fatal(err)
	}
	file, err := Create(path, 0o600)
	if err != nil {
		t.Fatal(err)
	}
	_, _ = file.WriteString("half")
	file.Discard()
	holds("old")
	if err := WriteNew(path, []byte("new"), 0o600); !errors.Is(err, fs.ErrExist) {
		t.Fatalf("WriteNew over a file: %v", err)
	}
	holds("old")
	if err := Write(path, []byte("new"), 0o600); err != nil {
		t.Fatal(err)
	}
	holds("new")
	if Write(dir, nil, 0o600) == nil {
		t.Fatal("wrote over a folder")
	}
}

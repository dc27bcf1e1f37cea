package rootkey_test

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/internal/storage/rootkey"
	"github.com/keyturn/keyturn/internal/testkit/need"
)

func save(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "saved")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func newFile(t *testing.T) rootkey.File {
	t.Helper()
	file := rootkey.File(filepath.Join(t.TempDir(), "config", "root.key"))
	if created, err := file.Create(t.Context()); !created || err != nil {
		t.Fatalf("created %v: %v", created, err)
	}
	return file
}

func wrap(t *testing.T, root atrest.RootKey) []byte {
	t.Helper()
	wrapped, err := root.Wrap(t.Context(), []byte("secret"))
	if err != nil {
		t.Fatal(err)
	}
	return wrapped
}

func expectUnwraps(t *testing.T, root atrest.RootKey, wrapped []byte) {
	t.Helper()
	if secret, err := root.Unwrap(t.Context(), wrapped); err != nil || string(secret) != "secret" {
		t.Fatalf("unwrapped %q: %v", secret, err)
	}
}

func wrapsAcrossVersions(t *testing.T, root rootkey.Source) (first, second []byte) {
	t.Helper()
	first = wrap(t, root)
	if err := root.Add(t.Context()); err != nil {
		t.Fatal(err)
	}
	second = wrap(t, root)
	if id, err := rootkey.NewestID(t.Context(), root); err != nil || id != rootkey.IDOf(second) ||
		id == rootkey.IDOf(first) {
		t.Fatalf("the newest id is %q: %v", id, err)
	}
	expectUnwraps(t, root, first)
	expectUnwraps(t, root, second)
	return first, second
}

func TestFileKeepsRetiredKeys(t *testing.T) {
	file := newFile(t)
	before, _ := os.ReadFile(string(file))
	_, second := wrapsAcrossVersions(t, file)
	_, err := rootkey.File(save(t, string(before))).Unwrap(t.Context(), second)
	if !errors.Is(err, atrest.ErrWrongRootKey) || !strings.Contains(err.Error(), rootkey.IDOf(second)) {
		t.Errorf("an old copy of the file gave %v", err)
	}
	if after, _ := os.ReadFile(string(file)); !bytes.Contains(after, []byte("# id "+rootkey.IDOf(second))) {
		t.Error("the file does not name its new key")
	}
	if info, err := os.Stat(string(file)); err != nil || (runtime.GOOS != "windows" && info.Mode().Perm() != 0o600) {
		t.Errorf("mode %v: %v", info.Mode(), err)
	}
}

func TestRacingServersShareOneFile(t *testing.T) {
	file := rootkey.File(filepath.Join(t.TempDir(), "root.key"))
	wrapped := make([][]byte, 8)
	var servers sync.WaitGroup
	for i := range wrapped {
		servers.Go(func() {
			_, err := file.Create(t.Context())
			if err = errors.Join(err, file.Add(t.Context())); err == nil {
				wrapped[i], err = file.Wrap(t.Context(), []byte("secret"))
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	servers.Wait()
	for _, one := range wrapped {
		expectUnwraps(t, file, one)
	}
	if text, _ := os.ReadFile(string(file)); bytes.Count(text, []byte("# id ")) != 1+len(wrapped) {
		t.Errorf("%d keys are left", bytes.Count(text, []byte("# id ")))
	}
}

func TestFileAsPeopleSaveIt(t *testing.T) {
	key := escrow.Key(bytes.Repeat([]byte{0xfb}, escrow.KeySize))
	wrapped, std := wrap(t, atrest.RootKeys{key}), base64.StdEncoding.EncodeToString(key[:])
	for _, text := range []string{
		std, "\ufeff# mine\r\n\r\n  " + std + " # note\r\n",
		"\xff\xfe" + strings.Join(strings.Split(std+"\n", ""), "\x00") + "\x00",
		base64.RawURLEncoding.EncodeToString(key[:]), strings.ToUpper(hex.EncodeToString(key[:])),
	} {
		file := rootkey.File(save(t, text))
		if created, err := file.Create(t.Context()); created || err != nil {
			t.Fatalf("created %v: %v", created, err)
		}
		wrapsAcrossVersions(t, file)
		expectUnwraps(t, file, wrapped)
	}
	for text, want := range map[string]string{
		"": "holds no key", "# note\n": "holds no key", "\n" + std[:40]: "line 2: expected 32 bytes",
		string(key[:]): "in base64 or hex",
	} {
		file := rootkey.File(save(t, text))
		err := file.Add(t.Context())
		if !strings.Contains(fmt.Sprint(err), want) || strings.Contains(err.Error(), std[:8]) {
			t.Errorf("got %v, want %q", err, want)
		}
		if after, _ := os.ReadFile(string(file)); string(after) != text {
			t.Error("a refused file was changed")
		}
	}
}

func TestMissingFileIsNotMadeByUse(t *testing.T) {
	dir := t.TempDir()
	file := rootkey.File(filepath.Join(dir, "root.key"))
	_, err := file.Wrap(t.Context(), []byte("secret"))
	if !errors.Is(err, fs.ErrNotExist) || !errors.Is(file.Add(t.Context()), fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
	if entries, _ := os.ReadDir(dir); len(entries) > 0 {
		t.Errorf("%s appeared", entries[0].Name())
	}
}

func TestFileMustBeOutsideData(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	inside := map[string]bool{"data/root.key": true, "data/a/../b/root.key": true, "data": true,
		"data2/root.key": false, "root.key": false}
	check := func() {
		for path, want := range inside {
			if err := rootkey.File(path).CheckOutside(filepath.Join(dir, "data")); (err != nil) != want {
				t.Errorf("%s: %v", path, err)
			}
		}
	}
	check()
	need.Unix(t, "symbolic links")
	if err := errors.Join(os.Mkdir("data", 0o700), os.Symlink("data", "link")); err != nil {
		t.Fatal(err)
	}
	inside["link/root.key"] = true
	check()
}

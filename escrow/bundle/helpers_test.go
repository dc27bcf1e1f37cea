package bundle_test

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"hash/crc32"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

// A keyring is an escrow.Provider, and its newKeys method is an escrow.KeyFunc.
type keyring struct {
	keys     map[string]escrow.Key
	requests int
}

func newKeyring() *keyring { return &keyring{keys: map[string]escrow.Key{}} }

func (k *keyring) newKeys(_ context.Context, paths []string) ([]escrow.NamedKey, error) {
	var created []escrow.NamedKey
	for _, path := range paths {
		key := escrow.NamedKey{ID: escrow.KeyID("shop", path), Key: escrow.NewKey()}
		k.keys[key.ID], created = key.Key, append(created, key)
	}
	return created, nil
}

func (k *keyring) Keys(_ context.Context, ids []string) ([]escrow.Key, error) {
	k.requests++
	var keys []escrow.Key
	for _, id := range ids {
		key, ok := k.keys[id]
		if !ok {
			return keys, escrow.ErrNoSuchKey
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// A tree maps paths to contents. A path that ends in "/" is an empty folder.
type tree map[string]string

func (files tree) fs() fstest.MapFS {
	folder := fstest.MapFS{}
	for path, content := range files {
		if dir, ok := strings.CutSuffix(path, "/"); ok {
			folder[dir] = &fstest.MapFile{Mode: fs.ModeDir | 0o755}
		} else {
			folder[path] = &fstest.MapFile{Data: []byte(content), Mode: 0o644}
		}
	}
	return folder
}

func (files tree) onDisk(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	must.Succeed(t, os.CopyFS(dir, files.fs()))
	return dir
}

// failer is what testing.T and rapid.T share.
type failer interface {
	must.T
	Fatalf(format string, args ...any)
}

func expectTree(t failer, dir string, want tree) {
	t.Helper()
	got, folder := tree{}, os.DirFS(dir)
	must.Succeed(t, fs.WalkDir(folder, ".", func(path string, d fs.DirEntry, err error) error {
		switch {
		case err != nil || path == ".":
		case d.IsDir():
			if children, _ := fs.ReadDir(folder, path); len(children) == 0 {
				got[path+"/"] = ""
			}
		case d.Type() == fs.ModeSymlink:
			got[path] = "(link)"
		default:
			var data []byte
			data, err = fs.ReadFile(folder, path)
			got[path] = string(data)
		}
		return err
	}))
	if !maps.Equal(got, want) {
		t.Fatalf("the folder holds\n%.60q, want\n%.60q", got, want)
	}
}

// expectError checks that err is target, if that is not nil, and mentions text.
func expectError(t failer, err, target error, text string) {
	t.Helper()
	if err == nil || (target != nil && !errors.Is(err, target)) || !strings.Contains(err.Error(), text) {
		t.Fatalf("got error %v, want %v with %q", err, target, text)
	}
}

func expectStopAt(t failer, err, target error, path string) {
	t.Helper()
	if entry, ok := errors.AsType[*bundle.EntryError](err); !ok || entry.Path != path || !errors.Is(err, target) {
		t.Fatalf("got error %v, want %v at %q", err, target, path)
	}
}

func trySeal(folder fs.FS, opts bundle.SealOptions) ([]byte, *keyring, error) {
	var out bytes.Buffer
	keys := newKeyring()
	opts.ID = "shop"
	_, err := bundle.Seal(context.Background(), &out, folder, keys.newKeys, opts)
	return out.Bytes(), keys, err
}

func sealed(t failer, folder fs.FS, opts bundle.SealOptions) ([]byte, *keyring) {
	t.Helper()
	data, keys, err := trySeal(folder, opts)
	must.Succeed(t, err)
	return data, keys
}

func tryRead(data []byte) (*bundle.Bundle, error) {
	return bundle.Read(bytes.NewReader(data), int64(len(data)))
}

func read(t failer, data []byte) *bundle.Bundle {
	t.Helper()
	b, err := tryRead(data)
	must.Succeed(t, err)
	return b
}

func expectOpens(t *testing.T, data []byte, keys escrow.Provider, want tree) string {
	t.Helper()
	b, dir := read(t, data), filepath.Join(t.TempDir(), "out")
	must.Succeed(t, b.Extract(t.Context(), dir, keys, bundle.ExtractOptions{}))
	must.Succeed(t, b.Close())
	expectTree(t, dir, want)
	return dir
}

// A member is an entry of a zip that another program wrote, well or badly.
type member struct {
	name, data string
	// edit may falsify the header, which describes data as stored.
	edit func(*zip.FileHeader)
}

const publicManifest = `{"id":"shop","format":"wbundle/1"}`

func foreignZip(t failer, manifest string, members ...member) []byte {
	t.Helper()
	if manifest != "" {
		members = append(members, member{name: "manifest.json", data: manifest})
	}
	var out bytes.Buffer
	archive := zip.NewWriter(&out)
	for _, m := range members {
		size := uint64(len(m.data))
		header := &zip.FileHeader{
			Name: m.name, CRC32: crc32.ChecksumIEEE([]byte(m.data)), CompressedSize64: size, UncompressedSize64: size,
		}
		if m.edit != nil {
			m.edit(header)
		}
		w, err := archive.CreateRaw(header)
		must.Succeed(t, err)
		_, err = w.Write([]byte(m.data))
		must.Succeed(t, err)
	}
	must.Succeed(t, archive.Close())
	return out.Bytes()
}

func needUnix(t *testing.T) {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("needs Unix modes, links and names")
	}
}

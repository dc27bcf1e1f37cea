package test

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

func diskRead(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func diskWrite(t *testing.T, path string, data []byte) {
	t.Helper()
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
}

// diskFiles maps the files under dir to their contents.
func diskFiles(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[path] = string(diskRead(t, path))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func diskSays(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("%q is not in: %s", want, text)
		}
	}
}

func diskRevoke(server *servertest.Process, want map[string]string, id string) {
	server.Call(http.MethodDelete, servertest.KeyPath(id), operator, nil).Want(http.StatusOK)
	want[id] = ""
}

func diskFill(server *servertest.Process, ids ...string) map[string]string {
	want := map[string]string{}
	for _, id := range ids {
		want[id] = server.Put(operator, id, "")
	}
	return want
}

func TestDiskRestartLosesNothingAndFilesHoldNoSecret(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options{})
	want := diskFill(server, "bookshop:a", "bookshop:b")
	revoked, token := want["bookshop:b"], server.Token("alice", "client", "")
	diskRevoke(server, want, "bookshop:b")
	server.Run(operator, "backup", "-o", "saved").Want(0)
	server.Stop()

	files := diskFiles(t, server.Dir)
	files["log"] = server.Log()
	for _, key := range []string{want["bookshop:a"], revoked} {
		raw, _ := base64.StdEncoding.DecodeString(key)
		for _, secret := range []string{string(raw), key[:40], hex.EncodeToString(raw), token} {
			for path, content := range files {
				if strings.Contains(content, secret) {
					t.Errorf("%s holds a secret", path)
				}
			}
		}
	}
	for _, path := range []string{filepath.Join(server.Data, "keyturn.db"), filepath.Join(server.Dir, "saved")} {
		content := files[path]
		if content == "" || strings.Contains(content, "bookshop") || strings.Contains(content, "alice") {
			t.Errorf("%s is empty or holds a name", path)
		}
	}
	server.Restart()
	diskExpect(t, server.API, want)
	server.Call(http.MethodPost, servertest.KeyPath("bookshop:a"), token, nil).Want(http.StatusOK)
}

func TestDiskRefusesToStartAndTouchesNothing(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options{})
	want := diskFill(server, "shop:a")
	second := servertest.Run(t, server.Dir, nil,
		"serve", "--listen", "127.0.0.1:0", "--data", server.Data, "--root-key-file", server.RootKey)
	diskSays(t, second.Want(1).Stderr, "in use by another process")
	server.Stop()

	store := filepath.Join(server.Data, "keyturn.db")
	sound := map[string][]byte{store: diskRead(t, store), server.RootKey: diskRead(t, server.RootKey)}
	for _, fault := range []struct {
		path    string
		content []byte // nil removes the file
		says    string
	}{
		{store, []byte{}, "damaged: the file is empty"},
		{store, sound[store][:2*os.Getpagesize()], "damaged: the file is cut short"},
		{store, bytes.Repeat([]byte("junk"), 9000), "damaged: its header"},
		{store, bytes.ReplaceAll(sound[store], []byte("ktring1"), []byte("ktring2")), "damaged: a record"},
		{store, nil, "keyturn.db, is missing"},
		{server.RootKey, nil, "root key file is missing"},
		{server.RootKey, []byte{}, "holds no key"},
		{server.RootKey, bytes.Repeat([]byte("ab"), 32), "wrong root key"},
	} {
		if diskWrite(t, fault.path, fault.content); fault.content == nil {
			_ = os.Remove(fault.path)
		}
		before := diskFiles(t, server.Dir)
		diskSays(t, fmt.Sprint(server.TryRestart()), "exit status 1", fault.says)
		if !maps.Equal(diskFiles(t, server.Dir), before) {
			t.Errorf("%s: files were changed", fault.says)
		}
		diskWrite(t, fault.path, sound[fault.path])
	}
	server.Restart()
	diskExpect(t, server.API, want)
}

func TestDiskRotationWithASharedRootKeyFile(t *testing.T) {
	t.Parallel()
	first := servertest.Start(t, servertest.Options{})
	original := diskRead(t, first.RootKey)
	second := servertest.Start(t, servertest.Options{Args: []string{"--root-key-file", first.RootKey}})
	if !bytes.Equal(diskRead(t, first.RootKey), original) {
		t.Fatal("a second store changed the root key file")
	}
	wantFirst, wantSecond := diskFill(first, "shop:a", "shop:b"), diskFill(second, "shop:a")
	store := filepath.Join(first.Data, "keyturn.db")
	before := diskRead(t, store)
	diskRevoke(first, wantFirst, "shop:b")
	first.Run(operator, "rotate-root").Want(0)

	// Each sealed value starts with its generation, and then its nonce.
	after, sealed := diskRead(t, store), bytes.Split(before, []byte{0, 0, 0, 1})
	checked := 0
	for _, rest := range sealed[1:] {
		if len(rest) >= 48 && bytes.Count(rest[:48], []byte{0}) < 4 {
			if checked++; bytes.Contains(after, rest[:48]) {
				t.Error("old ciphertext is still in the file")
			}
		}
	}
	if checked < 2 {
		t.Errorf("found only %d sealed values to look for", checked)
	}
	for server, want := range map[*servertest.Process]map[string]string{first: wantFirst, second: wantSecond} {
		server.Restart()
		diskExpect(t, server.API, want)
	}
	diskWrite(t, first.RootKey, original)
	diskSays(t, fmt.Sprint(first.TryRestart()), "wrong root key")
}

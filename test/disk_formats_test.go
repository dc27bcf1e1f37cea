package test

import (
	"bytes"
	"encoding/base64"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// testdata/format1 is what the first release wrote. Never write it again: a new
// format gets a folder of its own.
func TestDiskFormat1StillOpens(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS(filepath.Join("testdata", "format1"))); err != nil {
		t.Fatal(err)
	}
	servertest.Run(t, dir, nil, "restore", "store.ktbackup", "--data", "restored", "--root-key-file", "root.key").
		Want(0)
	token := func(user string) string {
		return strings.TrimSpace(string(diskRead(t, filepath.Join(dir, user+".token"))))
	}
	for _, data := range []string{"stored", "restored"} {
		server := servertest.Start(t, servertest.Options{Dir: dir, Args: []string{"--data", data}})
		server.Run(token("alice"), "open", "shop.wbundle", "-o", "from-"+data).Want(0)
		if book := diskRead(t, filepath.Join(dir, "from-"+data, "book.txt")); string(book) != "chapter one\n" {
			t.Errorf("%s: the book reads %q", data, book)
		}
		server.Call(http.MethodGet, "/whoami", token("eve"), nil).Want(http.StatusUnauthorized) // blocked
		// One of its two releases was left.
		diskExpect(t, server.API, map[string]string{
			"old:revoked": "", "old:twice": base64.StdEncoding.EncodeToString(bytes.Repeat([]byte{1}, 32)),
		})
		diskExpect(t, server.API, map[string]string{"old:twice": ""})
		server.Stop()
	}
}

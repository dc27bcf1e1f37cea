package test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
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

// testdata/format2 was written by a server that did not sweep, so that its acts still wait in their workbooks.
// Each key spells "old" or "new", and its id.
func TestDiskFormat2StillOpens(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	must.Succeed(t, os.CopyFS(dir, os.DirFS(filepath.Join("testdata", "format2"))))
	servertest.Run(t, dir, nil, "restore", "store.ktbackup", "--data", "restored", "--root-key-file", "root.key").
		Want(0)
	alice := strings.TrimSpace(string(diskRead(t, filepath.Join(dir, "alice.token"))))
	bob := strings.TrimSpace(string(diskRead(t, filepath.Join(dir, "bob.token"))))
	key := func(age, id string) string {
		return base64.StdEncoding.EncodeToString(fmt.Appendf(nil, "%-32s", age+" "+id))
	}
	for _, data := range []string{"stored", "restored"} {
		server := servertest.Start(t, servertest.Options{Dir: dir, Args: []string{"--data", data}})
		want := func(status int, token string, ids ...string) {
			t.Helper()
			for _, id := range ids {
				server.Call(http.MethodPost, servertest.KeyPath(id), token, nil).Want(status)
			}
		}
		for range 2 { // while the sweeps run, and after them
			diskExpect(t, server.API, map[string]string{
				"revoked:0": "", "revoked:99": "", "suspended:0": "",
				"staged:0": key("old", "staged:0"), "staged:1": "",
				"switched:0": key("new", "switched:0"), "switched:1": key("new", "switched:1"),
			})
			// An edit removed bob from the policy that two editions share, and from one key's own.
			want(http.StatusOK, alice, "shop:0", "shop~2:0")
			want(http.StatusNotFound, bob, "shop:0", "shop~2:0", "shop~2:2")
			want(http.StatusNotFound, alice, "shop:1", "shop~2:2")
			for _, id := range []string{"shop:1", "revoked:99"} {
				server.Call(http.MethodPut, servertest.KeyPath(id), servertest.OperatorToken,
					map[string]string{"key": key("old", id)}).Want(http.StatusConflict)
			}
			servertest.Eventually(t, "the sweeps", func() bool {
				metrics := server.Call(http.MethodGet, "/metrics", servertest.OperatorToken, nil).Body
				return strings.Contains(metrics, "\nkeyturn_unswept_workbooks 0\n")
			})
		}
		// An open of all of "twice" has left each key one release.
		want(http.StatusOK, bob, "twice:0", "twice:19")
		want(http.StatusNotFound, alice, "twice:0", "twice:19")
		var page api.ReaderPage
		server.Call(http.MethodGet, "/rcp/readers?prefix=once", servertest.OperatorToken, nil).Decode(&page)
		if len(page.Readers) != 1 || page.Readers[0].UserID != "alice" || page.Readers[0].Opens != 1 {
			t.Errorf("%s: the readers are %+v", data, page.Readers)
		}
		server.Call(http.MethodPost, "/rcp/keys/resume?prefix=suspended", servertest.OperatorToken, nil).
			Want(http.StatusOK)
		want(http.StatusOK, bob, "suspended:0")
		server.Stop()
	}
}

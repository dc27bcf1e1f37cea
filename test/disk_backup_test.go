package test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/keywrap"
)

func TestDiskRestoreUndoesNoRevocation(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options{})
	want := diskFill(server, "shop:kept", "shop:revoked")
	want["shop:once"] = server.Put(operator, "shop:once", `{"max_releases":1}`)
	alice, eve := server.Token("alice", "client", ""), server.Token("eve", "client", "")
	withdrawn := server.Token("bob", "client", "")
	server.Run(operator, "backup", "-o", "saved").Want(0)

	diskExpect(t, server.API, want)
	want["shop:once"] = ""
	diskRevoke(server, want, "shop:revoked")
	server.Call(http.MethodPut, "/admin/blocks/eve", operator, nil).Want(http.StatusNoContent)
	server.Call(http.MethodDelete, "/admin/tokens/"+strings.Split(withdrawn, "_")[1], operator, nil).Want(http.StatusOK)
	server.Put(operator, "shop:later", "")
	server.Run(operator, "rotate-root").Want(0)
	restore := func(args ...string) servertest.Result {
		return server.Run("", append([]string{"restore", "saved", "--root-key-file", server.RootKey}, args...)...)
	}
	diskSays(t, restore("--data", server.Data).Want(1).Stderr, "in use")
	server.Stop()
	expectIn := func(data string) {
		t.Helper()
		server.Args = []string{"--data", data}
		server.Restart()
		diskExpect(t, server.API, want)
		for token, status := range map[string]int{
			alice: http.StatusOK, eve: http.StatusUnauthorized, withdrawn: http.StatusUnauthorized,
		} {
			server.Call(http.MethodPost, servertest.KeyPath("shop:kept"), token, nil).Want(status)
		}
		server.Stop()
	}

	diskSays(t, restore("--data", "new").Want(0).Stderr, "cannot know of any revocation made after", "--audit")
	replayed := restore("--data", "new", "--audit", server.Data).Want(0)
	diskSays(t, replayed.Stdout, "3 revocations", "1 counted release")
	expectIn("new")
	diskSays(t, server.Run("", "audit", "show", "--data", "new", "--user", "bob").Want(0).Stdout, "token_revoked")

	merged := restore("--data", server.Data).Want(0)
	if diskSays(t, merged.Stdout, "0 added, 0 updated"); merged.Stderr != "" {
		t.Errorf("a merge warned: %s", merged.Stderr)
	}
	expectIn(server.Data)

	// With only the store lost, the log beside it is replayed unasked.
	if err := os.Remove(filepath.Join(server.Data, "keyturn.db")); err != nil {
		t.Fatal(err)
	}
	diskSays(t, restore("--data", server.Data).Want(0).Stderr, "cannot know of a revocation made after", "put: 1")
	expectIn(server.Data)

	for path, content := range diskFiles(t, server.Data) {
		if strings.HasSuffix(path, ".log") {
			diskWrite(t, path, []byte(strings.Replace(content, "shop:later", "shop:LATER", 1)))
		}
	}
	diskSays(t, restore("--data", "third", "--audit", server.Data).Want(1).Stderr, "may lack revocations")
	accepted := restore("--data", "third", "--audit", server.Data, "--accept-broken-audit")
	diskSays(t, accepted.Want(0).Stderr, "is damaged")
	expectIn("third")
}

func TestDiskBadBackupWritesNothing(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options{})
	diskFill(server, "shop:a")
	whole := []byte(server.Run(operator, "backup", "-o", "-").Want(0).Stdout)
	altered := bytes.Clone(whole)
	altered[len(altered)/2] ^= 1
	dir := t.TempDir()
	diskWrite(t, filepath.Join(dir, "other.key"), bytes.Repeat([]byte("ab"), 32))
	for _, bad := range []struct {
		content       []byte
		rootKey, says string
	}{
		{whole[:len(whole)-1], server.RootKey, "cut short"},
		{altered, server.RootKey, "damaged"},
		{nil, server.RootKey, "empty"},
		{whole, "other.key", "wrong root key"},
		{whole, "missing.key", "root key file is missing"},
	} {
		diskWrite(t, filepath.Join(dir, "saved"), bad.content)
		refused := servertest.Run(t, dir, nil, "restore", "saved", "--data", "new", "--root-key-file", bad.rootKey)
		diskSays(t, refused.Want(1).Stderr, bad.says)
		if entries, _ := os.ReadDir(dir); len(entries) != 2 {
			t.Errorf("%s: the folder holds %v", bad.says, entries)
		}
	}

	// A proxy may end a cut answer as if it were whole.
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write(whole[:len(whole)-40])
	}))
	defer proxy.Close()
	before := diskFiles(t, dir)
	for _, output := range []string{"saved", "fresh"} {
		diskSays(t, servertest.Run(t, dir, nil, "backup", "-o", output, "--url", proxy.URL).Want(1).Stderr, "cut short")
	}
	if !maps.Equal(diskFiles(t, dir), before) {
		t.Error("a failed backup left a file, or changed one")
	}
}

func TestDiskToEtcdAndBackWithARotation(t *testing.T) {
	t.Parallel()
	etcd := etcdtest.Start(t)
	single := servertest.Start(t, servertest.Options{})
	want := diskFill(single, "shop:a", "shop:b", "shop:c")
	single.Run(operator, "backup", "-o", "saved").Want(0)
	diskRevoke(single, want, "shop:b")
	single.Stop()
	single.Run("", "restore", "saved", "--etcd", etcd.URL(),
		"--root-key-file", single.RootKey, "--audit", single.Data).Want(0)

	var nodes [2]*servertest.Process
	for i := range nodes {
		dir := t.TempDir()
		diskWrite(t, filepath.Join(dir, "root.key"), diskRead(t, single.RootKey))
		nodes[i] = servertest.Start(t, servertest.Options{Dir: dir, Args: []string{"--etcd", etcd.URL()}})
	}
	awaitStatus := func(node *servertest.Process, status int) {
		t.Helper()
		servertest.Eventually(t, "a node's readiness to change", func() bool {
			return node.Call(http.MethodGet, "/ready", "", nil).Status == status
		})
	}
	first, second := nodes[0], nodes[1]
	awaitStatus(first, http.StatusOK)
	awaitStatus(second, http.StatusOK)
	diskExpect(t, second.API, want)

	diskSays(t, first.Run(operator, "rotate-root").Want(1).Stderr, "--add-key")
	id := strings.TrimSpace(first.Run("", "rotate-root", "--add-key", "--root-key-file", first.RootKey).Want(0).Stdout)
	diskSays(t, second.Run(operator, "rotate-root", "--to", id).Want(1).Stderr, "the newest key in")
	first.Run(operator, "rotate-root", "--to", id).Want(0)

	// The node that was not given the new key fails closed, and then needs no restart.
	diskRevoke(first, want, "shop:c")
	second.Call(http.MethodPost, servertest.KeyPath("shop:c"), operator, nil).Want(http.StatusServiceUnavailable)
	diskWrite(t, second.RootKey, diskRead(t, first.RootKey))
	awaitStatus(second, http.StatusOK)
	want["shop:d"] = second.Put(operator, "shop:d", "")
	diskExpect(t, first.API, want)

	second.Run(operator, "backup", "-o", "saved").Want(0)
	second.Run("", "restore", "saved", "--data", "single", "--root-key-file", second.RootKey).Want(0)
	second.Args = []string{"--data", "single"}
	second.Restart()
	diskExpect(t, second.API, want)
}

func TestDiskRestoreKnowsEachCopyOfAKeyRevokedAfterTheBackup(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options{})
	server.Put(operator, "shop:other", "")
	server.Run(operator, "backup", "-o", "saved").Want(0)
	key, copies := escrow.NewKey(), map[string][]byte{}
	for range 2 {
		public, _, err := ed25519.GenerateKey(nil)
		must.Succeed(t, err)
		copies[bridge.DID(public)] = must.Get(keywrap.Wrap(key[:], must.Get(bridge.PublicKey(public)), "shop:a"))
	}
	put := func(copies map[string][]byte) servertest.Response {
		return server.Call(http.MethodPut, servertest.KeyPath("shop:a"), operator, map[string]any{"wrapped": copies})
	}
	put(copies).Want(http.StatusNoContent)
	server.Call(http.MethodDelete, servertest.KeyPath("shop:a"), operator, nil).Want(http.StatusOK)
	server.Stop()

	server.Run("", "restore", "saved", "--root-key-file", server.RootKey, "--data", "new", "--audit", server.Data).
		Want(0)
	server.Args = []string{"--data", "new"}
	server.Restart()
	for did, wrapped := range copies {
		put(map[string][]byte{did: wrapped}).Want(http.StatusConflict)
	}
}

func TestDiskMergeCountsALargeOpenOnce(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options{})
	var ids []string
	for n := range 20 {
		ids = append(ids, fmt.Sprint("shop:", n))
		server.Put(operator, ids[n], `{"max_releases":2}`)
	}
	server.Run(operator, "backup", "-o", "saved").Want(0)
	opens := func() bool {
		answer := server.Call(http.MethodPost, "/rcp/keys/open", operator, map[string]any{"key_ids": ids})
		return !strings.Contains(answer.Want(http.StatusOK).Body, `"refused"`)
	}
	first := opens()
	server.Stop()
	server.Run("", "restore", "saved", "--root-key-file", server.RootKey, "--data", server.Data).Want(0)
	server.Restart()
	if second, third := opens(), opens(); !first || !second || third {
		t.Errorf("of three opens under a limit of two, these succeeded: %t, %t, %t", first, second, third)
	}
}

func TestDiskMergeReplaysOnlyCountedReleases(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options{})
	released := func(times int) (granted int) {
		for range times {
			if server.Call(http.MethodPost, servertest.KeyPath("shop:a"), operator, nil).Status == http.StatusOK {
				granted++
			}
		}
		return granted
	}
	setPolicy := func(policy string) {
		server.Call(http.MethodPut, "/rcp/keys/policy?prefix=shop", operator, json.RawMessage(policy)).
			Want(http.StatusOK)
	}
	server.Put(operator, "shop:a", `{"max_releases":3}`)
	server.Run(operator, "backup", "-o", "saved").Want(0)
	counted := released(1)
	setPolicy(`{}`)
	server.Stop()
	must.Succeed(t, os.RemoveAll(filepath.Join(server.Data, "audit"))) // with the line that lifted the limit
	server.Restart()
	free := released(5)
	server.Stop()
	server.Run("", "restore", "saved", "--root-key-file", server.RootKey, "--data", server.Data).Want(0)
	server.Restart()
	setPolicy(`{"max_releases":3}`)
	if left := released(5); counted != 1 || free != 5 || left != 2 {
		t.Errorf("released %d under a limit of 3, %d under none, and %d under 3 again", counted, free, left)
	}
}

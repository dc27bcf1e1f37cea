package cluster_test

import (
	"debug/buildinfo"
	"net/http"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

func copyFile(t *testing.T, from, to string) {
	t.Helper()
	data, err := os.ReadFile(from)
	if err == nil {
		err = os.WriteFile(to, data, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func TestMovesFromDiskToEtcdAndBack(t *testing.T) {
	t.Parallel()
	server, single := etcdtest.Start(t), servertest.Start(t, servertest.Options{})
	token, key := issueToken(t, single, "alice", "client", "").Token, putKey(t, single, operator, "shop:a", "")
	insistOn(t, single, "backup", "-o", "disk.ktbackup")
	single.Stop()
	single.Run(operator, "restore", "disk.ktbackup", "--etcd", server.URL(), "--root-key-file", single.RootKey).Want(0)

	node := startNode(t, single, server.URL())
	wantKey(t, node, token, "shop:a", key)
	key = putKey(t, node, operator, "shop:a", "")
	insistOn(t, node, "backup", "-o", filepath.Join(single.Dir, "etcd.ktbackup"))
	single.Run(operator, "restore", "etcd.ktbackup", "--data", single.Data, "--root-key-file", single.RootKey).Want(0)
	single.Restart()
	wantKey(t, single, token, "shop:a", key)
}

// The steps are those of docs/reference/cluster.md.
func TestRepairsARestoredEtcd(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	nodes := startNodes(t, 2, server.URL())
	kept := putKey(t, nodes[0], operator, "shop:kept", "")
	putKey(t, nodes[0], operator, "shop:revoked", "")
	insistOn(t, nodes[0], "backup", "-o", "last.ktbackup")
	restore := server.Snapshot()
	revokeKey(t, nodes[1], "shop:revoked")
	for _, node := range nodes {
		node.Stop()
	}
	restore()

	nodes[0].Run(operator, "restore", "last.ktbackup", "--etcd", server.URL(), "--root-key-file", nodes[0].RootKey,
		"--audit", nodes[0].Data, "--audit", nodes[1].Data).Want(0)
	for _, node := range nodes {
		node.Restart()
		release(t, node, operator, "shop:revoked").Want(http.StatusNotFound)
		wantKey(t, node, operator, "shop:kept", kept)
	}
}

func TestRotatesTheRootKeyWhileServing(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	first := startNodes(t, 1, server.URL())[0]
	copied := &servertest.Process{RootKey: filepath.Join(t.TempDir(), "root.key")}
	copyFile(t, first.RootKey, copied.RootKey)
	second := startNode(t, copied, server.URL())
	key := putKey(t, first, operator, "shop:a", "")
	wantKey(t, second, operator, "shop:a", key)
	before, err := server.Client().Get(t.Context(), "any")
	if err != nil {
		t.Fatal(err)
	}

	id := strings.TrimSpace(insistOn(t, first, "rotate-root", "--add-key", "--root-key-file", first.RootKey).Stdout)
	insistOn(t, first, "rotate-root", "--to", id)
	old, err := server.Client().Get(t.Context(), "/keyturn/",
		clientv3.WithPrefix(), clientv3.WithMaxModRev(before.Header.Revision))
	if err != nil || len(old.Kvs) > 0 {
		t.Fatalf("some records were not encrypted again (%v)", err)
	}

	// A node that was not handed the new key in time waits for it.
	wantUnavailable(t, second.Call(http.MethodPost, servertest.KeyPath("shop:a"), operator, nil))
	awaitLog(t, second, "wrong root key")
	copyFile(t, first.RootKey, copied.RootKey)
	wantKey(t, second, operator, "shop:a", key)
	wantKey(t, first, operator, "shop:b", putKey(t, second, operator, "shop:b", ""))
}

func TestBinaryHoldsNoEtcdServer(t *testing.T) {
	info, err := buildinfo.ReadFile(servertest.Binary)
	if err != nil {
		t.Fatal(err)
	}
	links := func(path string) bool {
		return slices.ContainsFunc(info.Deps, func(m *debug.Module) bool { return m.Path == path })
	}
	if !links("go.etcd.io/etcd/client/v3") || links("go.etcd.io/etcd/server/v3") {
		t.Fatal("keyturn must link etcd's client, and not its server")
	}
}

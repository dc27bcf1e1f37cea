package cluster_test

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// wantOutOfService checks that node is alive, but refuses everything. That it
// does so in time is tested in package actors, on a clock that load cannot slow.
func wantOutOfService(t *testing.T, node *servertest.Process, token, id string) {
	t.Helper()
	wantUnavailable(t, node.Call(http.MethodPost, servertest.KeyPath(id), token, nil))
	wantUnavailable(t, node.Call(http.MethodDelete, servertest.KeyPath(id), operator, nil))
	wantUnavailable(t, node.Call(http.MethodGet, "/rcp/keys", operator, nil))
	node.Call(http.MethodGet, "/ready", "", nil).Want(http.StatusServiceUnavailable)
	node.Call(http.MethodGet, "/health", "", nil).Want(http.StatusOK)
	node.Call(http.MethodPost, servertest.KeyPath(id), "", nil).Want(http.StatusUnauthorized)
}

func awaitLostChanges(t *testing.T, node *servertest.Process) {
	t.Helper()
	servertest.Eventually(t, "the answer to name the cause", func() bool {
		return strings.Contains(node.Call(http.MethodGet, "/rcp/keys", operator, nil).Body, "has lost changes")
	})
}

func awaitLog(t *testing.T, node *servertest.Process, text string) {
	t.Helper()
	servertest.Eventually(t, "the log to say "+text, func() bool { return strings.Contains(node.Log(), text) })
}

func TestStartsWithoutEtcd(t *testing.T) {
	t.Parallel()
	t.Run("a new cluster, refused", func(t *testing.T) {
		server := etcdtest.Start(t)
		server.Stop()
		node := startNode(t, nil, server.URL())
		wantOutOfService(t, node, operator, "shop:a")
		awaitLog(t, node, server.URL())
		server.Restart()
		wantKey(t, node, operator, "shop:a", putKey(t, node, operator, "shop:a", ""))
	})
	t.Run("an old cluster, silent", func(t *testing.T) {
		server := etcdtest.Start(t)
		node := startNodes(t, 1, server.URL())[0]
		token, key := issueToken(t, node, "alice", "client", "").Token, putKey(t, node, operator, "shop:a", "")
		server.Cut()
		node.Restart()
		wantOutOfService(t, node, token, "shop:a")
		server.Heal()
		wantKey(t, node, token, "shop:a", key)
	})
}

func TestCutOffNodeReleasesNothingAndRecovers(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	link := etcdtest.NewLink(t, server.Addr())
	healthy := startNodes(t, 1, server.URL())[0]
	away := startNode(t, healthy, link.URL())
	token := issueToken(t, healthy, "alice", "client", "").Token
	wantKey(t, away, token, "shop:revoked", putKey(t, healthy, operator, "shop:revoked", ""))

	link.Cut()
	revokeKey(t, healthy, "shop:revoked")
	added := putKey(t, healthy, operator, "shop:added", "")
	server.Compact()
	wantOutOfService(t, away, token, "shop:revoked")

	link.Drop() // or the old stream would still deliver everything
	link.Heal()
	release(t, away, token, "shop:revoked").Want(http.StatusNotFound)
	wantKey(t, away, token, "shop:added", added)
	awaitLog(t, away, "compacted")
}

func TestRestoredEtcdUnrevokesNothing(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	link := etcdtest.NewLink(t, server.Addr())
	near := startNodes(t, 1, server.URL())[0]
	away := startNode(t, near, link.URL())
	putKey(t, near, operator, "shop:a", "")
	restore := server.Snapshot()
	revokeKey(t, near, "shop:a")
	release(t, away, operator, "shop:a").Want(http.StatusNotFound)

	link.Cut()
	restore()
	awaitLog(t, near, "restored to an older state")
	awaitLostChanges(t, near)
	wantOutOfService(t, near, operator, "shop:a")

	// By the time the other node is back, etcd's revisions give nothing away.
	newcomer := awaitReady(t, startNode(t, near, server.URL()))
	for range 5 {
		putKey(t, newcomer, operator, "shop:b", "")
	}
	server.Compact()
	link.Heal()
	awaitLog(t, away, "restored to an older state")
	wantOutOfService(t, away, operator, "shop:a")
}

func TestWipedPrefixIsNotTakenForANewStore(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	node := startNodes(t, 1, server.URL())[0]
	putKey(t, node, operator, "shop:a", "")
	if _, err := server.Client().Delete(t.Context(), "/keyturn/", clientv3.WithPrefix()); err != nil {
		t.Fatal(err)
	}
	wantOutOfService(t, node, operator, "shop:a")
	awaitLog(t, node, "keys were deleted")
	awaitLostChanges(t, node)
}

func TestFullEtcdStillReleases(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t, etcdtest.Setting("quota-backend-bytes", 1<<20))
	node, client := startNodes(t, 1, server.URL())[0], server.Client()
	key := putKey(t, node, operator, "shop:a", "")
	servertest.Eventually(t, "etcd to fill", func() bool {
		_, err := client.Put(t.Context(), "/another/program", strings.Repeat("x", 200<<10))
		return errors.Is(err, rpctypes.ErrNoSpace)
	})
	servertest.Eventually(t, "a revocation to fail for the quota", func() bool {
		wantUnavailable(t, node.Call(http.MethodDelete, servertest.KeyPath("shop:a"), operator, nil))
		return strings.Contains(node.Log(), "quota is used up")
	})
	wantKey(t, node, operator, "shop:a", key)
}

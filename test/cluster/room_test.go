package cluster_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

func TestATenantCannotFillEtcd(t *testing.T) {
	const quota = 16 << 20
	for name, options := range map[string][]etcdtest.Option{"module": nil, "installed": {etcdtest.Installed}} {
		t.Run(name, func(t *testing.T) {
			server := etcdtest.Start(t, append(options, etcdtest.Setting("quota-backend-bytes", quota))...)
			nodes := startNodes(t, 2, server.URL())
			engine := issueToken(t, nodes[0], "builder", "engine", "greedy").Token
			admin := issueToken(t, nodes[0], "ann", "admin", "acme").Token
			key := putKey(t, nodes[0], admin, "shop:a", "")
			putKey(t, nodes[0], admin, "shop:b", "")

			client := server.Client()
			servertest.Eventually(t, "the tenant to use up the room", func() bool {
				var seals sync.WaitGroup
				for i := range 8 {
					seals.Go(func() { sealUntilRefused(nodes[i%2], engine) })
				}
				seals.Wait()
				return must.Get(client.Status(t.Context(), server.URL())).DbSizeInUse > quota/2
			})
			for range 4 { // etcd's count wavers by a few pages, and this settles it
				must.Get(client.Put(t.Context(), "/another/"+rand.Text(), strings.Repeat("x", 100<<10)))
			}
			for _, node := range nodes {
				awaitLog(t, node, "only revocations are written")
				servertest.Eventually(t, "the metric to show no room", func() bool {
					return strings.Contains(node.Call("GET", "/metrics", operator, nil).Body, "etcd_room_bytes 0\n")
				})
			}
			wantNoRoom := func(text string) {
				if t.Helper(); !strings.Contains(text, "kept for revocations") {
					t.Errorf("got %q", text)
				}
			}
			wantNoRoom(sealUntilRefused(nodes[1], engine))
			wantKey(t, nodes[1], admin, "shop:a", key)

			insistOn(t, nodes[0], "backup", "-o", "full.ktbackup")
			id := insistOn(t, nodes[0], "rotate-root", "--add-key", "--root-key-file", nodes[0].RootKey).Stdout
			wantNoRoom(nodes[0].Run(operator, "rotate-root", "--to", strings.TrimSpace(id)).Stderr)
			wantNoRoom(nodes[0].Run("", "restore", "full.ktbackup", "--etcd", server.URL(), "--etcd-prefix", "/copy/",
				"--root-key-file", nodes[0].RootKey).Want(1).Stderr)

			insist(t, nodes[0], "DELETE", servertest.KeyPath("shop:a"), admin, nil).Want(http.StatusOK)
			insist(t, nodes[0], "DELETE", "/rcp/keys?prefix=shop", admin, nil).Want(http.StatusOK)
			insist(t, nodes[1], "DELETE", "/rcp/keys?prefix=large", operator, nil).Want(http.StatusOK)
			insist(t, nodes[1], "PUT", "/admin/blocks/builder?tenant_id=greedy", operator, nil).Want(204)
			release(t, nodes[1], admin, "shop:b").Want(http.StatusNotFound)
		})
	}
}

// sealUntilRefused mints keys with long ids, and returns the first refusal.
func sealUntilRefused(node *servertest.Process, token string) string {
	for {
		request := api.MintRequest{Prefix: "large"}
		for i := range api.MaxKeysWritten {
			request.Paths = append(request.Paths, fmt.Sprint(strings.Repeat("folder/", 100), rand.Text(), i))
		}
		if answer, err := node.Try("POST", "/rcp/keys/mint", token, request); err != nil {
			return err.Error()
		} else if answer.Status != http.StatusOK {
			return answer.Body
		}
	}
}

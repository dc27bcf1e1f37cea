package bench

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// An openBao is one node on raft storage with a KV version 1 mount, and no audit device.
type openBao struct {
	servertest.API
	pid           int
	root          string
	policyHeaders []string
}

func freeAddress(b *testing.B) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must.Succeed(b, err)
	defer l.Close()
	return l.Addr().String()
}

// startOpenBao returns nil if there is no bao on PATH.
func startOpenBao(b *testing.B) *openBao {
	if _, err := exec.LookPath("bao"); err != nil {
		fmt.Println("OpenBao is left out: there is no bao on PATH")
		return nil
	}
	dir, api, cluster := b.TempDir(), freeAddress(b), freeAddress(b)
	config := fmt.Sprintf("api_addr = \"http://%s\"\ncluster_addr = \"https://%s\"\nstorage \"raft\" {\npath = %q\n}\n"+
		"listener \"tcp\" {\naddress = %[1]q\ncluster_address = %[2]q\ntls_disable = true\n}\n", api, cluster, dir)
	must.Succeed(b, os.WriteFile(filepath.Join(dir, "bao.hcl"), []byte(config), 0o600))
	cmd := exec.Command("bao", "server", "-config", filepath.Join(dir, "bao.hcl"))
	cmd.Env = servertest.Environment(dir)
	must.Succeed(b, cmd.Start())
	b.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })

	bao := &openBao{API: servertest.API{T: b, URL: "http://" + api}, pid: cmd.Process.Pid}
	bao.unseal(b)
	bao.Call("POST", "/v1/sys/mounts/kv", bao.root, `{"type":"kv","options":{"version":"1"}}`).Want(204)
	policy := map[string]string{"policy": `path "kv/*" { capabilities = ["read"] }`}
	bao.Call("PUT", "/v1/sys/policies/acl/reader", bao.root, policy).Want(204)
	for range users {
		var issued struct {
			Auth struct {
				Token string `json:"client_token"`
			}
		}
		bao.Call("POST", "/v1/auth/token/create", bao.root, `{"policies":["reader"],"no_default_policy":true}`).
			Want(200).Decode(&issued)
		bao.policyHeaders = append(bao.policyHeaders, bearerHeader+issued.Auth.Token)
	}
	var writers errgroup.Group
	writers.SetLimit(connections)
	for i := range usualKeys {
		writers.Go(func() error {
			_, err := bao.Try("PUT", "/v1/kv/"+keyID(i), bao.root, `{"key":"`+someKey+`"}`)
			return err
		})
	}
	must.Succeed(b, writers.Wait())
	return bao
}

func (bao *openBao) unseal(b *testing.B) {
	health := func(status int) func() bool {
		return func() bool {
			response, _ := bao.Try("GET", "/v1/sys/health", "", nil)
			return response.Status == status
		}
	}
	servertest.Eventually(b, "OpenBao to listen", health(501))
	var secrets struct {
		Keys []string
		Root string `json:"root_token"`
	}
	bao.Call("PUT", "/v1/sys/init", "", `{"secret_shares":1,"secret_threshold":1}`).Want(200).Decode(&secrets)
	bao.Call("PUT", "/v1/sys/unseal", "", map[string]string{"key": secrets.Keys[0]}).Want(200)
	servertest.Eventually(b, "OpenBao to lead", health(200))
	bao.root = secrets.Root
}

func (bao *openBao) reads(name string, headers ...string) *contender {
	return &contender{name: name, url: bao.URL, pid: bao.pid, request: func(out []byte, random *rand.Rand) []byte {
		return appendRequest(out, "GET", "/v1/kv/", keyID(random.IntN(usualKeys)), pick(random, headers), "")
	}}
}

func (bao *openBao) puts() *contender {
	header := bearerHeader + bao.root
	const name = "OpenBao, durable puts, root token"
	return &contender{name: name, url: bao.URL, pid: bao.pid, request: func(out []byte, random *rand.Rand) []byte {
		return appendRequest(out, "PUT", "/v1/kv/", keyID(random.IntN(usualKeys)), header, freshKeyBody(random))
	}}
}

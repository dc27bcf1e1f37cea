//go:build compat

package compat

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

const operator = servertest.OperatorToken

// A node is the place of one server: its data folder and its settings. Either tree's binary may run there.
type node struct {
	servertest.API
	*process
	dir        string
	env, flags []string
}

// newNode returns one whose root key is in the folder home, where its commands also run.
func newNode(t *testing.T, home string, env ...string) *node {
	dir := t.TempDir()
	n := &node{API: servertest.API{T: t}, dir: dir, env: append([]string{
		"HOME=" + home, "KEYTURN_ADMIN_TOKEN=" + operator, "KEYTURN_TOKEN=" + operator,
		"KEYTURN_DATA=" + filepath.Join(dir, "data"), "KEYTURN_ROOT_KEY_FILE=" + filepath.Join(home, "root.key"),
	}, env...)}
	t.Cleanup(func() {
		if n.process != nil {
			n.kill()
		}
	})
	return n
}

func onEtcd(url, prefix string) []string {
	return []string{"KEYTURN_ETCD=" + url, "KEYTURN_ETCD_PREFIX=/" + prefix + "/"}
}

func (n *node) home() string { return strings.TrimPrefix(n.env[0], "HOME=") }
func (n *node) data() string { return filepath.Join(n.dir, "data") }

func (n *node) serve(tree tree) *node {
	n.T.Helper()
	var err error
	n.process, n.URL, err = serve(tree, n.dir, n.env, n.flags...)
	must.Succeed(n.T, err)
	return n
}

func (n *node) halt() {
	n.T.Helper()
	must.Succeed(n.T, n.stop())
}

// try runs a tree's command against the node, or on its store.
func (n *node) try(tree tree, args ...string) (stdout, stderr string, status int) {
	var out, errs bytes.Buffer
	cmd := exec.CommandContext(n.T.Context(), tree.binary, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = n.home(), &out, &errs
	cmd.Env = append(slices.Clip(n.env), "KEYTURN_URL="+cmp.Or(n.URL, "http://127.0.0.1:0"))
	if err := cmd.Run(); cmd.ProcessState == nil {
		return "", err.Error(), -1
	}
	return out.String(), errs.String(), cmd.ProcessState.ExitCode()
}

// run is [node.try] for a command that must succeed. It returns the trimmed output.
func (n *node) run(tree tree, args ...string) string {
	n.T.Helper()
	stdout, stderr, status := n.try(tree, args...)
	if status != 0 {
		n.T.Fatalf("keyturn %q ended with %d: %s", args, status, stderr)
	}
	return strings.TrimSpace(stdout)
}

// insist makes a call, and again while it gets a 503, as etcd on a loaded machine can cause at any time.
func (n *node) insist(method, path, token string, body any) (answer servertest.Response) {
	n.T.Helper()
	servertest.Eventually(n.T, "an answer other than 503", func() bool {
		answer = n.Call(method, path, token, body)
		return answer.Status != http.StatusServiceUnavailable
	})
	return answer
}

func (n *node) metric(name string) float64 {
	n.T.Helper()
	text := n.insist(http.MethodGet, "/metrics", operator, nil).Want(http.StatusOK).Body
	match := regexp.MustCompile(`(?m)^` + name + ` (\S+)$`).FindStringSubmatch(text)
	if match == nil {
		n.T.Fatalf("there is no metric %s", name)
	}
	return must.Get(strconv.ParseFloat(match[1], 64))
}

// unswept returns how many workbooks today's server has yet to rewrite.
func (n *node) unswept() int { return int(n.metric("keyturn_unswept_workbooks")) }

func (n *node) awaitSweeps() {
	n.T.Helper()
	servertest.Eventually(n.T, "the sweeps to end", func() bool { return n.unswept() == 0 })
}

// A key is an id and its key in base64.
type key struct {
	ID  string `json:"key_id"`
	Key string `json:"key"`
}

func random(size int) []byte {
	data := make([]byte, size)
	rand.Read(data)
	return data
}

func newKey(id string) key { return key{id, base64.StdEncoding.EncodeToString(random(32))} }

// seal escrows that many files' keys in an edition, under a policy in JSON. They are in the order of their ids.
func (n *node) seal(token, prefix string, files int, policy string) (keys []key) {
	n.T.Helper()
	for i := range files {
		keys = append(keys, newKey(prefix+":"+base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "file%05d", i))))
	}
	slices.SortFunc(keys, func(a, b key) int { return cmp.Compare(a.ID, b.ID) })
	// The released binary stores the policy with each key, and etcd limits the size of a write.
	for chunk := range slices.Chunk(keys, min(100, 1<<20/len(policy))) {
		body := object{"keys": chunk, "policy": json.RawMessage(policy), "replace": true}
		n.insist(http.MethodPost, "/rcp/keys", token, body).Want(http.StatusNoContent)
	}
	return keys
}

// put escrows one key under a policy in JSON, which is "null" for none.
func (n *node) put(token string, k key, policy string) servertest.Response {
	n.T.Helper()
	return n.insist(http.MethodPut, servertest.KeyPath(k.ID), token,
		object{"key": k.Key, "policy": json.RawMessage(policy)})
}

func ids(keys []key) (list []string) {
	for _, k := range keys {
		list = append(list, k.ID)
	}
	return list
}

// wantReleased asks for the keys, of which exactly that many must come, each as it was put.
func (n *node) wantReleased(want int, token string, keys ...key) {
	n.T.Helper()
	released := 0
	for chunk := range slices.Chunk(keys, 1000) {
		var answer struct{ Keys []key }
		n.insist(http.MethodPost, "/rcp/keys/release", token, object{"key_ids": ids(chunk)}).
			Want(http.StatusOK).Decode(&answer)
		for i, got := range answer.Keys {
			if got == chunk[i] {
				released++
			} else if got.Key != "" {
				n.T.Errorf("%s is not the key that was put", got.ID)
			}
		}
	}
	if released != want {
		n.T.Errorf("%d of %d keys, from %s on, were released, want %d", released, len(keys), keys[0].ID, want)
	}
}

// manyUsers returns a policy that names the given users and that many more.
func manyUsers(more int, users ...string) string {
	for i := range more {
		users = append(users, fmt.Sprintf("reader%05d@example.com", i))
	}
	return string(must.Get(json.Marshal(object{"users": users})))
}

// setting returns the number in an environment variable, or else the usual one.
func setting(t *testing.T, name string, usual int) int {
	number, err := strconv.Atoi(cmp.Or(os.Getenv(name), strconv.Itoa(usual)))
	if err != nil || number < 1 {
		t.Fatalf("%s is %q, which is no count", name, os.Getenv(name))
	}
	return number
}

// Package cluster_test runs the built binary as several nodes on etcd.
package cluster_test

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

const operator = servertest.OperatorToken

func TestMain(m *testing.M) { servertest.Main(m) }

// startNode starts a node that has the root key of first, or its own if that is nil.
func startNode(t testing.TB, first *servertest.Process, endpoints ...string) *servertest.Process {
	t.Helper()
	options := servertest.Options{Args: []string{"--etcd", strings.Join(endpoints, ",")}}
	if first != nil {
		options.Args = append(options.Args, "--root-key-file", first.RootKey)
	}
	return servertest.Start(t, options)
}

// startNodes returns n ready nodes of one cluster.
func startNodes(t testing.TB, n int, endpoints ...string) []*servertest.Process {
	t.Helper()
	nodes := []*servertest.Process{awaitReady(t, startNode(t, nil, endpoints...))}
	for len(nodes) < n {
		nodes = append(nodes, awaitReady(t, startNode(t, nodes[0], endpoints...)))
	}
	return nodes
}

func awaitReady(t testing.TB, node *servertest.Process) *servertest.Process {
	t.Helper()
	servertest.Eventually(t, "a node to be ready", func() bool {
		return node.Call(http.MethodGet, "/ready", "", nil).Status == http.StatusOK
	})
	return node
}

// insist makes a call, and again while it gets a 503. A node gives that whenever
// etcd takes over 1.5 s, which on a loaded machine can be at any time.
func insist(t testing.TB, node *servertest.Process, method, path, token string, body any) (answer servertest.Response) {
	t.Helper()
	servertest.Eventually(t, "an answer other than 503", func() bool {
		answer = node.Call(method, path, token, body)
		return answer.Status != http.StatusServiceUnavailable
	})
	return answer
}

// insistOn is insist for an operator's command, which must succeed.
func insistOn(t testing.TB, node *servertest.Process, args ...string) (result servertest.Result) {
	t.Helper()
	const unavailable = 5
	servertest.Eventually(t, "keyturn "+args[0]+" to get an answer", func() bool {
		result = node.Run(operator, args...)
		return result.Status != unavailable
	})
	return result.Want(0)
}

func issueToken(t testing.TB, node *servertest.Process, user, role, tenant string) (issued api.IssuedToken) {
	t.Helper()
	request := api.TokenRequest{UserID: user, Role: role, TenantID: tenant}
	insist(t, node, http.MethodPost, "/admin/tokens", operator, request).Want(http.StatusCreated).Decode(&issued)
	return issued
}

// putKey escrows a new key, with a policy in JSON or "", and returns it in base64.
func putKey(t testing.TB, node *servertest.Process, token, id, policy string) string {
	t.Helper()
	key := escrow.NewKey()
	body := map[string]any{"key": key[:]}
	if policy != "" {
		body["policy"] = json.RawMessage(policy)
	}
	insist(t, node, http.MethodPut, servertest.KeyPath(id), token, body).Want(http.StatusNoContent)
	return base64.StdEncoding.EncodeToString(key[:])
}

func revokeKey(t testing.TB, node *servertest.Process, id string) {
	t.Helper()
	insist(t, node, http.MethodDelete, servertest.KeyPath(id), operator, nil).Want(http.StatusOK)
}

func release(t testing.TB, node *servertest.Process, token, id string) servertest.Response {
	t.Helper()
	return insist(t, node, http.MethodPost, servertest.KeyPath(id), token, nil)
}

func wantKey(t testing.TB, node *servertest.Process, token, id, key string) {
	t.Helper()
	var got struct{ Key string }
	if release(t, node, token, id).Want(http.StatusOK).Decode(&got); got.Key != key {
		t.Fatalf("%s is not the key that was put last", id)
	}
}

func wantUnavailable(t testing.TB, answer servertest.Response) {
	t.Helper()
	answer.Want(http.StatusServiceUnavailable)
	if answer.Header.Get("Retry-After") == "" || !strings.Contains(answer.Body, `"retryable":true`) {
		t.Fatalf("not retryable: %v %s", answer.Header, answer.Body)
	}
}

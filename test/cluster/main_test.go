// Package cluster_test runs the built binary as several nodes on etcd.
package cluster_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/servertest"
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
	servertest.Eventually(t, "a node to be ready", func() bool { return node.Call(http.MethodGet, "/ready", "", nil).Status == http.StatusOK })
	return node
}

// release asks for a key, and again while a loaded machine makes that a 503.
func release(t testing.TB, node *servertest.Process, token, id string) (answer servertest.Response) {
	t.Helper()
	servertest.Eventually(t, "an answer other than 503", func() bool {
		answer = node.Call(http.MethodPost, servertest.KeyPath(id), token, nil)
		return answer.Status != http.StatusServiceUnavailable
	})
	return answer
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
	if answer.Want(http.StatusServiceUnavailable); answer.Header.Get("Retry-After") == "" || !strings.Contains(answer.Body, `"retryable":true`) {
		t.Fatalf("not retryable: %v %s", answer.Header, answer.Body)
	}
}

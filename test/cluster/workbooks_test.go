package cluster_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/etcd"
	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	releases "github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

func numbered(pattern string, n int) (ids []string) {
	for i := range n {
		ids = append(ids, fmt.Sprintf(pattern, i))
	}
	return ids
}

// putKeys writes new keys in one request, under a policy in JSON.
func putKeys(t *testing.T, node *servertest.Process, token string, ids []string, policy string) servertest.Response {
	t.Helper()
	var keys []api.NewKey
	for _, id := range ids {
		key := escrow.NewKey()
		keys = append(keys, api.NewKey{KeyID: id, KeyMaterial: api.KeyMaterial{Key: key[:]}})
	}
	body := map[string]any{"keys": keys, "policy": json.RawMessage(policy), "replace": true}
	return insist(t, node, http.MethodPost, "/rcp/keys", token, body)
}

func seal(t *testing.T, node *servertest.Process, prefix string, files int, policy string) []string {
	t.Helper()
	ids := numbered(prefix+":%d", files)
	for chunk := range slices.Chunk(ids, api.MaxKeysWritten) {
		putKeys(t, node, operator, chunk, policy).Want(http.StatusNoContent)
	}
	return ids
}

const racers = 12

// raceOpens opens the keys on every node at once. An open that got a 503 may have been counted.
func raceOpens(t *testing.T, nodes []servertest.API, token string, ids []string) (opened, unknown int) {
	var won, unanswered atomic.Int64
	var racing sync.WaitGroup
	for i := range racers {
		racing.Go(func() {
			node := nodes[i%len(nodes)]
			answer, err := node.Try(http.MethodPost, "/rcp/keys/open", token, api.OpenRequest{KeyIDs: ids})
			var got api.Opened
			switch {
			case err == nil && answer.Status == http.StatusServiceUnavailable:
				unanswered.Add(1)
			case err != nil || answer.Status != http.StatusOK || json.Unmarshal([]byte(answer.Body), &got) != nil:
				t.Errorf("an open got %d (%v)", answer.Status, err)
			case len(got.Keys) == len(ids):
				won.Add(1)
			case len(got.Keys) > 0 || got.Refused == nil:
				t.Errorf("an open got %d of %d keys", len(got.Keys), len(ids))
			}
		})
	}
	racing.Wait()
	return int(won.Load()), int(unanswered.Load())
}

// startWithWindow returns three nodes with that open window, inside the test.
func startWithWindow(t *testing.T, url string, window time.Duration) (nodes []servertest.API) {
	for range 3 {
		store := must.Get(etcd.Open(etcd.Config{Endpoints: []string{url}, Prefix: "/keyturn/"}))
		t.Cleanup(func() { _ = store.Close() })
		node := servertest.NewWith(t, store, releases.Config{}, actors.Options{OpenWindow: window})
		servertest.Eventually(t, "a node to be ready", func() bool { return node.Runtime.Ready(t.Context()) == nil })
		nodes = append(nodes, node.API)
	}
	return nodes
}

func TestOpensAreExact(t *testing.T) {
	t.Parallel()
	url := etcdtest.Start(t).URL()
	// With the short window each request is an open of its own, and with the long one they are all one.
	nodes, patient := startWithWindow(t, url, time.Nanosecond), startWithWindow(t, url, time.Hour)
	first := &servertest.Process{API: nodes[0]}
	ann, bob := issueToken(t, first, "ann", "client", "").Token, issueToken(t, first, "bob", "client", "").Token
	want := func(what string, want int, nodes []servertest.API, token string, ids []string) {
		t.Helper()
		opened, unknown := raceOpens(t, nodes, token, ids)
		if opened > want || opened+unknown < want {
			t.Errorf("%s, %d keys: %d opened and %d got no answer, want %d", what, len(ids), opened, unknown, want)
		}
	}
	for _, files := range []int{3, 200} {
		ids := seal(t, first, fmt.Sprint("opens", files), files, `{"max_opens":3}`)
		want("max_opens", 3, nodes, ann, ids)
		want("max_opens, within one window", racers, patient, bob, ids)
		want("max_opens, after that one open", 2, nodes, bob, ids)

		// The last key has one release less than the others, and so stops the third open of them all.
		ids = seal(t, first, fmt.Sprint("releases", files), files, `{"max_releases":3}`)
		last := ids[files-1:]
		release(t, first, ann, last[0]).Want(http.StatusOK)
		want("max_releases", 2, nodes, ann, ids)
		want("what the refused opens left", 1, nodes, bob, ids[:files-1])
		want("the key that is used up", 0, nodes, bob, last)
	}
}

// auditLines returns the lines of a node's log that pass the filter of `keyturn audit show`.
func auditLines(t *testing.T, node *servertest.Process, filter ...string) (lines []api.AuditEvent) {
	t.Helper()
	shown := node.Run(operator, append([]string{"audit", "show", "--data", node.Data, "--json"}, filter...)...).Want(0)
	for text := range strings.Lines(shown.Stdout) {
		var line api.AuditEvent
		must.Succeed(t, json.Unmarshal([]byte(text), &line))
		lines = append(lines, line)
	}
	return lines
}

func isSwept(t *testing.T, node *servertest.Process) bool {
	t.Helper()
	metrics := insist(t, node, http.MethodGet, "/metrics", operator, nil).Want(http.StatusOK).Body
	return strings.Contains(metrics, "\nkeyturn_unswept_workbooks 0\n")
}

func TestALargeRevocationLogsNoFailure(t *testing.T) {
	t.Parallel()
	node := startNodes(t, 1, etcdtest.Start(t).URL())[0]
	ids := seal(t, node, "shop", 1000, `{}`)
	unanswered := 0
	for node.Call(http.MethodDelete, "/rcp/keys?prefix=shop", operator, nil).Status == http.StatusServiceUnavailable {
		if unanswered++; unanswered > 30 {
			t.Fatal("the revocation got no answer")
		}
	}
	servertest.Eventually(t, "the sweep", func() bool { return isSwept(t, node) })
	node.Stop()
	failed, swept := 0, map[string]bool{}
	for _, line := range auditLines(t, node) {
		if line.Action != "put" && line.Outcome != "done" {
			failed++
		} else if line.Revoked != "" {
			swept[line.KeyID] = true
		}
	}
	if failed > unanswered || len(swept) != len(ids) {
		t.Errorf("%d lines tell of a failure, and %d of %d keys have one of their own", failed, len(swept), len(ids))
	}
}

func TestAnotherNodeFinishesASweep(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 2, etcdtest.Start(t).URL())
	dying, other := nodes[0], nodes[1]
	var ids []string
	// A sweep that ends before the kill shows nothing, so the workbook grows until one does not.
	for files := 1000; ; files *= 2 {
		prefix := fmt.Sprint("shop", files)
		ids = seal(t, dying, prefix, files, `{}`)
		insist(t, dying, http.MethodDelete, "/rcp/keys?prefix="+prefix, operator, nil).Want(http.StatusOK)
		servertest.Eventually(t, "the sweep to begin", func() bool {
			return strings.Contains(dying.Call(http.MethodGet, "/admin/audit?limit=1", operator, nil).Body, `"sweep"`)
		})
		dying.Kill()
		if release(t, other, operator, ids[files-1]).Want(http.StatusNotFound); !isSwept(t, other) {
			break
		}
		if files > 10_000 {
			t.Fatal("every sweep ended before its node did")
		}
		dying.Restart()
		awaitReady(t, dying)
	}
	servertest.Eventually(t, "the other node's sweep", func() bool { return isSwept(t, other) })
	other.Stop()
	// The keys are swept in the order of their ids.
	swept := auditLines(t, other, "--action", "sweep")
	if len(swept) >= len(ids) || (len(swept) > 0 && swept[len(swept)-1].KeyID != slices.Max(ids)) {
		t.Errorf("the other node swept %d of %d keys, and should have swept the last ones", len(swept), len(ids))
	}
}

// TestTheLimitsOfOneWrite holds docs/reference/cluster.md to its table.
func TestTheLimitsOfOneWrite(t *testing.T) {
	t.Parallel()
	node := startNodes(t, 1, etcdtest.Start(t).URL())[0]
	engine := issueToken(t, node, "engine", "engine", "").Token
	policy := func(size int) string {
		return string(must.Get(json.Marshal(map[string]any{"users": numbered("%029d", size/32)})))
	}
	// The first write also stores the record that marks the format.
	putKeys(t, node, engine, numbered("first%d:a", 60), policy(1<<10)).Want(http.StatusNoContent)
	putKeys(t, node, engine, numbered("later%d~2:a", 40), policy(2<<10)).Want(http.StatusNoContent)
	for _, size := range []int{16 << 10, 63 << 10} {
		putKeys(t, node, engine, numbered("shop~2:%d", 100), policy(size)).Want(http.StatusNoContent)
	}
	for _, ids := range [][]string{numbered("many%d:a", 62), numbered("many%d~2:a", 41)} {
		refusal := putKeys(t, node, engine, ids, policy(1<<10)).Want(http.StatusRequestEntityTooLarge).Body
		if !strings.Contains(refusal, "takes 125 records") || !strings.Contains(refusal, "edition is a record") {
			t.Errorf("the refusal does not name the limit: %s", refusal)
		}
		release(t, node, operator, ids[0]).Want(http.StatusNotFound)
	}
}

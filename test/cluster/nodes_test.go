package cluster_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

func TestEveryNodeActsOnAChangeAtOnce(t *testing.T) {
	t.Parallel()
	for name, options := range map[string][]etcdtest.Option{"module": nil, "installed": {etcdtest.Installed}} {
		t.Run(name, func(t *testing.T) {
			nodes := startNodes(t, 2, etcdtest.Start(t, options...).URL())
			for round := range 10 {
				here, there, id := nodes[round%2], nodes[1-round%2], fmt.Sprint("shop:", round)
				alice := issueToken(t, here, "alice", "client", "")
				wantKey(t, there, alice.Token, id, putKey(t, here, operator, id, ""))

				insist(t, here, http.MethodPut, "/rcp/keys/policy?key_id="+id, operator, `{"users":["bob"]}`).
					Want(http.StatusOK)
				release(t, there, alice.Token, id).Want(http.StatusNotFound)
				wantKey(t, there, alice.Token, id, putKey(t, here, operator, id, `{"users":["alice"]}`))

				revokeKey(t, here, id)
				release(t, there, alice.Token, id).Want(http.StatusNotFound)

				insist(t, here, http.MethodDelete, "/admin/tokens/"+alice.ID, operator, nil).Want(http.StatusOK)
				release(t, there, alice.Token, id).Want(http.StatusUnauthorized)
			}
		})
	}
}

// race makes each call on every node at once, and counts the statuses.
func race(t *testing.T, nodes []*servertest.Process, callers, calls int, path string, body any) map[int]int {
	var mu sync.Mutex
	statuses := map[int]int{}
	var racing sync.WaitGroup
	for i := range callers {
		racing.Go(func() {
			for range calls {
				answer, err := nodes[i%len(nodes)].Try(http.MethodPost, path, operator, body)
				if err != nil {
					t.Error(err)
				}
				mu.Lock()
				statuses[answer.Status]++
				mu.Unlock()
			}
		})
	}
	racing.Wait()
	return statuses
}

// exactly reports whether want calls won. A 503, which only a very slow machine
// causes here, may have used up a win without getting it.
func exactly(want int, statuses map[int]int, won, lost int) bool {
	unknown, total := statuses[http.StatusServiceUnavailable], 0
	for _, n := range statuses {
		total += n
	}
	return statuses[won] <= want && statuses[won]+unknown >= want && statuses[won]+statuses[lost]+unknown == total
}

func TestCountsAndCreatesAreExact(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 3, etcdtest.Start(t).URL())
	putKey(t, nodes[0], operator, "shop:limited", `{"max_releases":100}`)
	statuses := race(t, nodes, 24, 10, servertest.KeyPath("shop:limited"), nil)
	if !exactly(100, statuses, http.StatusOK, http.StatusNotFound) {
		t.Errorf("100 releases allowed, and the answers were %v", statuses)
	}
	for round := range 10 {
		key := escrow.NewKey()
		body := map[string]any{"keys": []any{map[string]any{"key_id": fmt.Sprint("new", round, ":a"), "key": key[:]}}}
		statuses := race(t, nodes, 9, 1, "/rcp/keys", body)
		if !exactly(1, statuses, http.StatusNoContent, http.StatusConflict) {
			t.Errorf("one create may win, and the answers were %v", statuses)
		}
	}
}

func TestEtcdHoldsOnlyCiphertext(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	node := startNodes(t, 1, server.URL())[0]
	token := issueToken(t, node, "alice-the-engine", "engine", "tenant-of-alice").Token
	key := putKey(t, node, token, "workbook-name:path-name", `{"users":["bob-the-reader"]}`)
	raw, err := base64.StdEncoding.DecodeString(key)
	if err != nil {
		t.Fatal(err)
	}
	server.Stop()

	var stored []byte // the database and the write-ahead log
	err = filepath.WalkDir(server.DataDir(), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		stored = append(stored, bytes.TrimRight(data, "\x00")...)
		return err
	})
	if err != nil || !bytes.Contains(stored, []byte("/keyturn/@item/")) {
		t.Fatalf("found no records in etcd's files (%v)", err)
	}
	for i, secret := range []string{
		string(raw), key, token, "alice-the-engine", "tenant-of-alice", "bob-the-reader", "workbook-name", "path-name",
	} {
		if bytes.Contains(stored, []byte(secret)) {
			t.Errorf("secret %d is in etcd's files", i)
		}
	}
}

//go:build compat

package compat

import (
	"context"
	"crypto/rand"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// newerKeyturn is in each of the released binary's refusals of format 2.
const newerKeyturn = "newer keyturn"

// A writer puts keys through an old node until that stops answering, and notes those that were acknowledged.
type writer struct {
	mu    sync.Mutex
	acked []key
}

func (w *writer) run(ctx context.Context, old *node, pattern string) {
	for i := 0; ctx.Err() == nil; i++ {
		k := newKey(fmt.Sprintf(pattern, i))
		answer, err := old.Try(http.MethodPut, servertest.KeyPath(k.ID), operator, object{"key": k.Key})
		if err == nil && answer.Status == http.StatusNoContent {
			w.mu.Lock()
			w.acked = append(w.acked, k)
			w.mu.Unlock()
		}
	}
}

func (w *writer) keys() []key {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.acked)
}

// wantUnavailable fails the test unless an old node refuses a release, a write and its readiness check.
func wantUnavailable(old *node, id string) {
	var calls sync.WaitGroup
	for _, call := range []struct {
		method, path string
		body         any
	}{
		{http.MethodPost, servertest.KeyPath(id), nil},
		{http.MethodPost, "/rcp/keys/release", object{"key_ids": []string{id}}},
		{http.MethodPut, servertest.KeyPath(id), object{"key": newKey(id).Key}},
		{http.MethodGet, "/ready", nil},
	} {
		calls.Go(func() {
			answer, err := old.Try(call.method, call.path, operator, call.body)
			if err != nil || answer.Status != http.StatusServiceUnavailable {
				old.T.Errorf("%s %s on the old node got %d (%v), want 503", call.method, call.path, answer.Status, err)
			}
		})
	}
	calls.Wait()
}

// TestOldNodeInACluster takes access away through a new node while an old one is busy writing.
func TestOldNodeInACluster(t *testing.T) {
	t.Parallel()
	released, today := trees(t)
	etcd := startEtcd(t)
	for name, c := range map[string]struct {
		method, path string
		files        int
		// A new node that starts first finds nothing to migrate, so the change is the first write of format 2.
		newStartsFirst bool
	}{
		"revoke a key":            {http.MethodDelete, "", 2, true},
		"revoke an edition":       {http.MethodDelete, "/rcp/keys?prefix=shop~2&exact=true", 2, true},
		"revoke a large workbook": {http.MethodDelete, "/rcp/keys?prefix=shop", 300, true},
		"suspend":                 {http.MethodPost, "/rcp/keys/suspend?prefix=shop", 300, true},
		"revoke while migrating":  {http.MethodDelete, "/rcp/keys?prefix=shop", 300, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			home, store := t.TempDir(), onEtcd(etcd, rand.Text())
			old, upgraded := newNode(t, home, store...).serve(released), newNode(t, home, store...)
			if c.newStartsFirst {
				upgraded.serve(today)
			}
			shut := old.seal(operator, "shop~2", c.files, `{}`)
			old.wantReleased(c.files, operator, shut...)

			ctx, stop := context.WithCancel(t.Context())
			var writing sync.WaitGroup
			defer writing.Wait()
			defer stop()
			writers := map[string]*writer{"shop~2:more%d": {}, "kept:%d": {}, "kept~1%d:a": {}, "new%d:a": {}}
			for pattern, w := range writers {
				writing.Go(func() { w.run(ctx, old, pattern) })
			}
			for _, w := range writers {
				servertest.Eventually(t, "the old node to write", func() bool { return len(w.keys()) > 2 })
			}
			if !c.newStartsFirst {
				upgraded.serve(today)
			}
			if c.path == "" {
				c.path, shut = servertest.KeyPath(shut[0].ID), shut[:1]
			} else {
				shut = append(shut, writers["shop~2:more%d"].keys()...)
			}
			upgraded.insist(c.method, c.path, operator, nil).Want(http.StatusOK)
			stop()
			wantUnavailable(old, shut[0].ID)
			writing.Wait()
			upgraded.wantReleased(0, operator, shut...)

			// A restart spares the wait that a node allows the author of a change for its sweep.
			upgraded.kill()
			upgraded.serve(today).awaitSweeps()
			upgraded.wantReleased(0, operator, shut...)
			kept := slices.Concat(writers["kept:%d"].keys(), writers["kept~1%d:a"].keys())
			made := writers["new%d:a"].keys()
			upgraded.wantReleased(len(kept)+len(made), operator, slices.Concat(kept, made)...)

			// The old node's last writes are those that raced with the change.
			last := made[len(made)-1]
			for _, workbook := range []string{"shop", "kept", strings.TrimSuffix(last.ID, ":a")} {
				upgraded.insist(http.MethodDelete, "/rcp/keys?prefix="+workbook, operator, nil).Want(http.StatusOK)
			}
			upgraded.wantReleased(0, operator, slices.Concat(kept, writers["shop~2:more%d"].keys(), []key{last})...)
		})
	}
}

// TestOldNodeThatComesLater has old nodes, and the old restore, meet a revocation that they did not see being made.
func TestOldNodeThatComesLater(t *testing.T) {
	t.Parallel()
	released, today := trees(t)
	home := t.TempDir()
	etcd, restartEtcd := startRestartableEtcd(t)
	store := onEtcd(etcd, "later")
	away := newNode(t, home, store...).serve(released)
	shut, kept := away.seal(operator, "shop", 300, `{}`), away.seal(operator, "kept", 2, `{}`)
	away.run(released, "backup", "-o", "before")
	must.Succeed(t, away.cmd.Process.Signal(syscall.SIGSTOP))
	restartEtcd()

	upgraded := newNode(t, home, store...).serve(today)
	upgraded.insist(http.MethodDelete, "/rcp/keys?prefix=shop", operator, nil).Want(http.StatusOK)
	must.Succeed(t, away.cmd.Process.Signal(syscall.SIGCONT))
	wantUnavailable(away, shut[0].ID)
	servertest.Eventually(t, "the old node to log why", func() bool {
		return strings.Contains(away.log(), newerKeyturn)
	})

	late := newNode(t, home, store...)
	cmd := exec.Command(released.binary, "serve", "--listen", "127.0.0.1:0")
	cmd.Env = late.env
	var err error
	late.process, err = start(cmd, filepath.Join(late.dir, "log"), func(p *process) bool {
		return listening.MatchString(p.log()) && strings.Contains(p.log(), newerKeyturn)
	})
	must.Succeed(t, err)
	late.URL = listening.FindStringSubmatch(late.log())[1]
	wantUnavailable(late, shut[0].ID)

	wantRefusal(newNode(t, home, store...), released, "restore", "before")
	upgraded.wantReleased(0, operator, shut...)
	upgraded.wantReleased(len(kept), operator, kept...)

	// The way back is that backup in a new store, where the new node's log still gives the revocations.
	upgraded.awaitSweeps()
	upgraded.halt()
	back := newNode(t, home)
	back.run(released, "restore", "before", "--audit", upgraded.data())
	back.serve(released).wantReleased(0, operator, shut...)
	back.wantReleased(len(kept), operator, kept...)
}

func wantRefusal(n *node, released tree, args ...string) {
	n.T.Helper()
	_, stderr, status := n.try(released, args...)
	if status != 1 || !strings.Contains(stderr, newerKeyturn) {
		n.T.Errorf("the released keyturn %q ended with %d: %s", args, status, stderr)
	}
}

func TestReleasedBinaryRefusesFormat2(t *testing.T) {
	t.Parallel()
	released, today := trees(t)
	n := newNode(t, t.TempDir()).serve(released)
	keys := n.seal(operator, "shop", 2, `{}`)
	n.run(released, "backup", "-o", "format1")
	n.halt()
	n.serve(today).awaitSweeps()
	n.run(today, "backup", "-o", "format2")
	n.halt()

	before := contents(t, n.data())
	wantRefusal(n, released, "serve", "--listen", "127.0.0.1:0")
	wantRefusal(n, released, "restore", "format1")
	wantRefusal(n, released, "restore", "format2")
	if !maps.Equal(before, contents(t, n.data())) {
		t.Error("the released binary changed the data folder")
	}
	n.run(today, "audit", "verify", "--data", n.data())
	empty := newNode(t, n.home())
	wantRefusal(empty, released, "restore", "format2")
	if made := contents(t, empty.dir); len(made) > 0 {
		t.Errorf("a refused restore left %q", slices.Sorted(maps.Keys(made)))
	}
	n.serve(today).wantReleased(len(keys), operator, keys...)
}

// contents returns every file under dir, by its path, but for the audit log, to which a refused start adds a line.
func contents(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	must.Succeed(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Name() == "audit" {
			return fs.SkipDir
		} else if err == nil && !entry.IsDir() {
			files[path] = string(must.Get(os.ReadFile(path)))
		}
		return err
	}))
	return files
}

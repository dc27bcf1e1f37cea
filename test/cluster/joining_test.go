package cluster_test

import (
	"errors"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// refusesToStart runs serve in a new home, and wants it to end as given. A node
// starts all the same if etcd is slow to answer, so that is tried again.
func refusesToStart(t *testing.T, status int, why string, env []string, args ...string) {
	t.Helper()
	var ended error
	servertest.Eventually(t, "serve to refuse with "+why, func() bool {
		serve := exec.Command(servertest.Binary, append([]string{"serve", "--listen", "127.0.0.1:0"}, args...)...)
		serve.Dir = t.TempDir()
		serve.Env = append(servertest.Environment(serve.Dir), env...)
		_, end, err := servertest.Launch(serve)
		end(os.Kill)
		ended = err
		return ended != nil
	})
	exit, ok := errors.AsType[*exec.ExitError](ended)
	if !ok || exit.ExitCode() != status || !strings.Contains(ended.Error(), why) ||
		strings.Contains(ended.Error(), "hunter2") {
		t.Errorf("%v: want status %d, %q and no password, but %v", args, status, why, ended)
	}
}

func TestAnotherRootKeyCannotJoin(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	member := startNodes(t, 1, server.URL())[0]
	key := putKey(t, member, operator, "shop:a", "")
	// Another prefix is another store, with a root key of its own.
	stranger := awaitReady(t, servertest.Start(t, servertest.Options{
		Args: []string{"--etcd", server.URL(), "--etcd-prefix", "/other"},
	}))
	release(t, stranger, operator, "shop:a").Want(http.StatusNotFound)

	refusesToStart(t, 1, "wrong root key", nil, "--etcd", server.URL(), "--root-key-file", stranger.RootKey)
	missing := filepath.Join(t.TempDir(), "root.key")
	refusesToStart(t, 1, "root key", nil, "--etcd", server.URL(), "--root-key-file", missing)
	if _, err := os.Stat(missing); err == nil {
		t.Error("a root key was made for a store that has one")
	}

	// One that starts while etcd is away finds out later.
	link := etcdtest.NewLink(t, "")
	late := startNode(t, stranger, link.URL())
	link.PointAt(server.Addr())
	awaitLog(t, late, "wrong root key")
	if answer, err := late.Try(http.MethodPost, servertest.KeyPath("shop:a"), operator, nil); err == nil {
		wantUnavailable(t, answer)
	}
	wantKey(t, member, operator, "shop:a", key)
}

func TestTLSAndPassword(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t, etcdtest.TLS)
	server.RequireUser("node", "hunter2", "/keyturn/")
	password := filepath.Join(t.TempDir(), "password.txt")
	if err := os.WriteFile(password, []byte("\ufeffhunter2 \r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	args := []string{
		"--etcd", server.URL(), "--etcd-ca", server.Certs.CA,
		"--etcd-cert", server.Certs.Cert, "--etcd-key", server.Certs.Key, "--etcd-user", "node",
	}
	first := awaitReady(t, servertest.Start(t, servertest.Options{
		Args: slices.Concat(args, []string{"--etcd-password-file", password}),
	}))
	second := servertest.Start(t, servertest.Options{
		Args: slices.Concat(args, []string{"--root-key-file", first.RootKey}),
		Env:  []string{"KEYTURN_ETCD_PASSWORD=hunter2"},
	})
	wantKey(t, second, operator, "shop:a", putKey(t, first, operator, "shop:a", ""))
	if strings.Contains(first.Log()+second.Log(), "hunter2") {
		t.Error("the password is in the log")
	}
	refusesToStart(t, 1, "wrong user or password", []string{"KEYTURN_ETCD_PASSWORD=hunter22"}, args...)
}

func TestBadFlagsAreNamed(t *testing.T) {
	t.Parallel()
	nowhere := etcdtest.NewLink(t, "")
	for why, args := range map[string][]string{
		"need --etcd":            {"--etcd-prefix", "/mine"},
		"at least one member":    {"--etcd", ""},
		"--etcd-prefix is empty": {"--etcd", nowhere.URL(), "--etcd-prefix", ""},
		"--memory":               {"--etcd", nowhere.URL(), "--memory"},
		"must not hold a user":   {"--etcd", "http://node:hunter2@" + nowhere.Addr()},
		"needs a password":       {"--etcd", nowhere.URL(), "--etcd-user", "node"},
		"go together":            {"--etcd", nowhere.URL(), "--etcd-cert", "cert.pem"},
		"--etcd-history":         {"--etcd", nowhere.URL(), "--etcd-history", "soon"},
	} {
		refusesToStart(t, 2, why, nil, args...)
	}
}

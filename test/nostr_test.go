package test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/nostrtest"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

func askFor(server *servertest.Process, token string, e nostrtest.Event) servertest.Response {
	return server.Call("POST", "/request-key", token, api.EventQuery{ID: e.Naddr, CreatedAt: &e.CreatedAt})
}

func TestNostrRelaysAreDialledDirectlyAndOverTLS(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("SSL_CERT_FILE names a server's authorities only on Linux")
	}
	tools, dir := nostrtest.Start(t), t.TempDir()
	alice, secure, plain, proxy := tools.Author("alice"), tools.SecureRelay(), tools.Relay(), tools.Relay()
	overTLS, direct := alice.Post("over TLS", 1), alice.Post("direct", 1)
	secure.Publish(overTLS)
	plain.Publish(direct)
	// Go spares loopback its proxy, except under this spelling.
	settings := fmt.Sprintf("nostr-relay: [%q, %q]\nnostr-author: [%s=acme]\n",
		secure.URL+"/?key=hush", strings.Replace(plain.URL, "127.0.0.1", "LOCALHOST", 1), alice.Npub)
	must.Succeed(t, os.WriteFile(filepath.Join(dir, "keyturn.yaml"), []byte(settings), 0o600))
	server := servertest.Start(t, servertest.Options{
		Dir: dir, Args: []string{"--config", "keyturn.yaml"},
		Env: []string{"HTTP_PROXY=http" + proxy.URL[2:], "NO_PROXY=", "no_proxy="},
	})
	reader := server.Token("reader", "client", "acme")
	askFor(server, reader, overTLS).Want(404)
	askFor(server, reader, direct).Want(200)
	servertest.Eventually(t, "a warning", func() bool { return strings.Contains(server.Log(), "certificate") })
	if strings.Contains(server.Log(), "hush") || proxy.Dialled.Load() > 0 {
		t.Error("the log holds a relay's query, or the proxy was dialled")
	}
	server.Env = append(server.Env, "SSL_CERT_FILE="+secure.CAFile)
	server.Restart()
	askFor(server, reader, overTLS).Want(200)

	for _, authors := range [][]string{{alice.Nsec + "=acme"}, {alice.Npub}, {alice.Npub + "=a", alice.Npub + "=b"}} {
		env := []string{"KEYTURN_NOSTR_AUTHOR=" + strings.Join(authors, ","), "KEYTURN_LISTEN=127.0.0.1:0"}
		if got := servertest.Run(t, dir, env, "serve", "--memory").Want(2); strings.Contains(got.Stderr, "nsec1") {
			t.Errorf("the error holds a private key: %s", got.Stderr)
		}
	}
}

func TestNostrEventsAfterARestore(t *testing.T) {
	t.Parallel()
	tools := nostrtest.Start(t)
	alice, relay := tools.Author("alice"), tools.Relay()
	server := servertest.Start(t, servertest.Options{
		Args: []string{"--nostr-relay", relay.URL, "--nostr-author", alice.Npub + "=acme"},
	})
	reader, admin := server.Token("reader", "client", "acme"), server.Token("admin", "admin", "acme")
	kept, lost, unseen := alice.Post("kept", 1), alice.Post("lost", 1), alice.Post("unseen", 1)
	named, revoked := alice.Post("named", 1), alice.Post("revoked", 1)
	relay.Publish(kept, lost, unseen, named, revoked)
	want := askFor(server, reader, kept).Want(200).Body
	server.Run(operator, "backup", "-o", "saved").Want(0)

	must.Succeed(t, os.WriteFile(filepath.Join(server.Dir, "draft.json"), []byte(lost.JSON), 0o600))
	seal := []string{"event", "seal", "draft.json", "-o", "post.sealed", "--event", "draft.json"}
	server.Run(reader, append(seal, "--as-author", "--scope", "premium")...).Want(2)
	server.Run(reader, append(seal, "--as-author")...).Want(0)
	server.Run(admin, "event", "revoke", "--must-match", unseen.Naddr).Want(0)
	register := func(e nostrtest.Event, digit string) string {
		return server.Call("POST", "/events", admin, api.EventRegistration{
			UUID: "123e4567-e89b-42d3-a456-42661417400" + digit, Naddr: e.Naddr, CreatedAt: &e.CreatedAt,
		}).Want(201).Body
	}
	wantNamed := register(named, "1")
	register(revoked, "2")
	server.Run(admin, "event", "revoke", "--must-match", revoked.Naddr).Want(0)
	server.Stop()
	restore := func(data string, args ...string) {
		server.Run("", append([]string{"restore", "saved", "--root-key-file", server.RootKey, "--data", data},
			args...)...).Want(0)
		server.Args = append(server.Args, "--data", data)
		server.Restart()
		if got := askFor(server, reader, kept).Body; got != want {
			t.Errorf("after a restore into %s: %s", data, got)
		}
	}

	restore("with-log", "--audit", server.Data)
	askFor(server, reader, unseen).Want(404)
	askFor(server, reader, lost).Want(404)
	// An event that had a uuid of its own does not come back under the derived one.
	askFor(server, reader, revoked).Want(404)
	askFor(server, reader, named).Want(404)
	if register(named, "1"); askFor(server, reader, named).Body != wantNamed {
		t.Error("registering the event again gave another key")
	}
	server.Call("POST", "/events", admin, `{"event":`+lost.JSON+`}`).Want(201)
	server.Run(reader, "event", "open", "post.sealed", "-o", "opened").Want(0)

	restore("without-log")
	server.Run(admin, "event", "revoke", "--must-match", "post.sealed").Want(0)
	askFor(server, reader, lost).Want(404)

	// The store finds the event anew, and then learns that it was revoked before.
	askFor(server, reader, unseen).Want(200)
	server.Stop()
	restore("without-log", "--audit", server.Data)
	askFor(server, reader, unseen).Want(404)
}

package test

import (
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/epoch/player"
)

func loginWithToken(t *testing.T, home, input string, args ...string) {
	t.Helper()
	cmd := exec.Command(servertest.Binary, append([]string{"login", "--with-token"}, args...)...)
	cmd.Dir, cmd.Env, cmd.Stdin = home, servertest.Environment(home), strings.NewReader(input)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
}

func wantPrinted(t *testing.T, printed string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(printed, part) {
			t.Errorf("no %q in %q", part, printed)
		}
	}
}

func TestASavedTokenGoesOnlyToItsServer(t *testing.T) {
	t.Parallel()
	s, home := servertest.Start(t, servertest.Options{Args: []string{"--memory"}}), t.TempDir()
	loginWithToken(t, home, "\ufeff Bearer "+s.Token("ann", "admin", "")+"\r\n", s.URL)
	var requests atomic.Int64
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if requests.Add(1); r.Header.Get("Authorization") != "" {
			t.Error("another server got a token")
		}
		w.WriteHeader(http.StatusUnauthorized)
	}))
	defer other.Close()
	servertest.Run(t, home, nil, "keys", "--url", other.URL).Want(1)
	servertest.Run(t, home, []string{"KEYTURN_URL=" + other.URL}, "keys").Want(1)
	servertest.Run(t, home, nil, "keys", "--url", other.URL, "--profile", "default").Want(2)
	wantValue(t, requests.Load(), 2)
	servertest.Run(t, home, nil, "keys").Want(0)
}

func TestALoginForAnotherAddressIsNamed(t *testing.T) {
	t.Parallel()
	options := servertest.Options{Args: []string{"--memory"}}
	own, other, home := servertest.Start(t, options), servertest.Start(t, options), t.TempDir()
	loginWithToken(t, home, operator, own.URL)
	refused := servertest.Run(t, home, nil, "keys", "--url", other.URL).Want(3)
	wantPrinted(t, refused.Stderr, "default for "+own.URL, "keyturn login "+other.URL)
	refused = servertest.Run(t, home, []string{"KEYTURN_TOKEN=wrong"}, "keys", "--url", other.URL).Want(3)
	wantPrinted(t, refused.Stderr, "give a valid token")
}

func TestARefusalForRoleOrTenantNamesTheNextStep(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, servertest.Options{Args: []string{"--memory"}})
	wantPrinted(t, s.Run(s.Token("ann", "client", ""), "keys").Want(3).Stderr, "keyturn token create --role")
	s.Run(operator, "age", "new", "--id", "secrets", "-o", "first").Want(0)
	refused := s.Run(s.Token("bob", "engine", "acme"), "age", "new", "--id", "secrets", "-o", "second").Want(3)
	wantPrinted(t, refused.Stderr, "keyturn whoami shows your tenant")
}

func TestALoginPlaysBlobsOnlyFromItsOwnNode(t *testing.T) {
	t.Parallel()
	options := servertest.Options{Args: []string{"--memory", "--quic-listen", "127.0.0.1:0"}}
	own, other, home := servertest.Start(t, options), servertest.Start(t, options), t.TempDir()
	// The operator's token is good at both servers, so status 3 shows that it was not sent.
	loginWithToken(t, home, operator, own.URL)
	must.Succeed(t, os.WriteFile(filepath.Join(home, "film.txt"), []byte("a film"), 0o600))
	hash := strings.Fields(servertest.Run(t, home, nil, "blob", "ingest", "film.txt", "-o", "cdn").Want(0).Stdout)[0]
	play := []string{"blob", "play", hash, "--origin", "cdn", "-o", "-"}
	wantValue(t, servertest.Run(t, home, nil, play...).Want(0).Stdout, "a film")
	for server, status := range map[*servertest.Process]int{own: 0, other: 3} {
		node := must.Get(player.Discover(t.Context(), http.DefaultClient, server.URL))
		pinned := append(play, "--quic", node.Address, "--node-id", bridge.DID(node.NodeID))
		if result := servertest.Run(t, home, nil, pinned...).Want(status); status != 0 {
			wantPrinted(t, result.Stderr, "the saved token was not sent")
		}
	}
}

func TestASelfSignedServerIsNamedAsTheCause(t *testing.T) {
	t.Parallel()
	dir, home := t.TempDir(), t.TempDir()
	writeCertificate(t, dir, "ca.pem")
	s := servertest.Start(t, servertest.Options{
		Dir: dir, Args: []string{"--memory", "--tls-cert", "cert.pem", "--tls-key", "key.pem"},
	})
	for _, args := range [][]string{
		{"login", s.URL}, {"keys", "--url", s.URL},
		{"blob", "play", strings.Repeat("a", 64), "--origin", ".", "-o", "-", "--url", s.URL},
	} {
		wantPrinted(t, servertest.Run(t, home, nil, args...).Want(5).Stderr, "certificate is self-signed", "--ca-file")
	}
	byName := strings.Replace(s.URL, "127.0.0.1", "localhost", 1)
	wantPrinted(t, servertest.Run(t, dir, nil, "login", byName, "--ca-file", "ca.pem").Want(5).Stderr,
		"certificate is not valid", "use a name that the certificate lists")

	// The login keeps the certificate itself, not the name of its file.
	ca := filepath.Join(dir, "ca.pem")
	loginWithToken(t, home, operator, strings.TrimPrefix(s.URL, "https://"), "--ca-file", ca)
	must.Succeed(t, os.Remove(ca))
	servertest.Run(t, home, nil, "keys").Want(0)
	servertest.Run(t, home, []string{"KEYTURN_URL=" + s.URL, "KEYTURN_TOKEN=" + operator}, "keys").Want(0)
	writeCertificate(t, home, "another.pem")
	servertest.Run(t, home, nil, "keys", "--ca-file", "another.pem").Want(5)
}

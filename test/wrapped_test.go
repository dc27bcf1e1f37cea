package test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/crypto/ssh"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/escrow/disk"
	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/internal/storage/rootkey"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/keywrap"
	"github.com/keyturn/keyturn/release/api"
)

const wrappedContent = "what only recipients may read"

func wrappedIdentity() (ed25519.PrivateKey, string) {
	public, private, _ := ed25519.GenerateKey(nil)
	return private, bridge.DID(public)
}

func wrappedWrite(server *servertest.Process, name string, data []byte) {
	server.T.Helper()
	path := filepath.Join(server.Dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		server.T.Fatal(err)
	}
	if err := os.WriteFile(path, data, 0o600); err != nil {
		server.T.Fatal(err)
	}
}

// wrappedTap is a proxy to server that keeps every request and answer.
func wrappedTap(t *testing.T, server *servertest.Process) (address string, traffic func() []byte) {
	var mu sync.Mutex
	var recorded bytes.Buffer
	keep := func(dump []byte, err error) error {
		mu.Lock()
		defer mu.Unlock()
		recorded.Write(dump)
		return err
	}
	proxy := httputil.NewSingleHostReverseProxy(must.Get(url.Parse(server.URL)))
	proxy.ModifyResponse = func(r *http.Response) error {
		r.ContentLength, r.TransferEncoding = -1, nil // a chunk's edge could split a key
		return keep(httputil.DumpResponse(r, true))
	}
	tap := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := keep(httputil.DumpRequest(r, true)); err != nil {
			t.Error(err)
		}
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(tap.Close)
	return tap.URL, func() []byte {
		mu.Lock()
		defer mu.Unlock()
		return bytes.Clone(recorded.Bytes())
	}
}

// wrappedStore returns every record of a stopped server, decrypted with its root key.
func wrappedStore(t *testing.T, server *servertest.Process) (records []byte) {
	store := must.Get(atrest.Open(t.Context(), must.Get(disk.Open(server.Data)), rootkey.File(server.RootKey)))
	defer store.Close()
	must.Get(store.Scan(t.Context(), func(item escrow.Item) error {
		records = append(append(records, item.Name...), item.Value...)
		return nil
	}))
	return records
}

// wrappedHolds looks for secret as it is, in hex, and in base64 at any alignment.
func wrappedHolds(haystack, secret []byte) bool {
	forms := []string{string(secret), hex.EncodeToString(secret), fmt.Sprintf("%X", secret)}
	for shift := range 3 {
		part := secret[shift : shift+27]
		forms = append(forms, base64.StdEncoding.EncodeToString(part), base64.URLEncoding.EncodeToString(part))
	}
	for _, form := range forms {
		if bytes.Contains(haystack, []byte(form)) {
			return true
		}
	}
	return false
}

func TestWrappedCustodyShowsTheServerNoKey(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options{Args: []string{"--log-level", "debug"}})
	tap, traffic := wrappedTap(t, server)
	run := func(status int, args ...string) string {
		t.Helper()
		env := []string{"KEYTURN_URL=" + tap, "KEYTURN_TOKEN=" + operator}
		return strings.TrimSpace(servertest.Run(t, server.Dir, env, args...).Want(status).Stdout)
	}
	wrappedWrite(server, "shop/a", []byte(wrappedContent))
	wrappedWrite(server, "shop/b", nil)
	alice, bob := run(0, "identity", "new", "-o", "alice"), run(0, "identity", "new", "-o", "bob")
	carol := run(0, "identity", "new", "-o", "carol")
	run(0, "seal", "shop", "--id", "shop", "-o", "shop.wbundle", "--to", alice, "--to", bob)
	run(4, "open", "shop.wbundle", "-o", "out")
	run(4, "open", "shop.wbundle", "-o", "out", "--identity", "carol")
	run(0, "grant", "shop.wbundle", "--to", carol, "--identity", "bob")
	run(0, "open", "shop.wbundle", "-o", "out", "--identity", "carol")
	run(0, "ungrant", "shop.wbundle", "--to", bob, "--identity", "bob")
	if got := must.Get(os.ReadFile(filepath.Join(server.Dir, "out", "a"))); string(got) != wrappedContent {
		t.Errorf("carol read %q", got)
	}
	// A key in plain escrow shows that the search would find one.
	run(0, "seal", "shop", "--id", "plain", "-o", "plain.wbundle")

	server.Restart()
	secrets := map[string][]byte{}
	for name, opens := range map[string]bool{"alice": true, "bob": false, "carol": true} {
		identity := must.Get(keyfile.ReadIdentity(filepath.Join(server.Dir, name), nil))
		secrets[name+"'s seed"] = identity.Seed()
		secrets[name+"'s X25519 key"] = must.Get(bridge.PrivateKey(identity)).Bytes()
		keys, err := server.Client(operator).As(identity).Keys(t.Context(), []string{"shop:YQ", "shop:Yg"})
		if (err == nil) != opens {
			t.Fatalf("%s, after a restart: %v", name, err)
		}
		for i := range keys {
			secrets[fmt.Sprint("content key ", i)] = keys[i][:]
		}
	}
	control := must.Get(server.Client(operator).Key(t.Context(), "plain:YQ"))
	server.Stop()

	places := map[string][]byte{"the traffic": traffic(), "the decrypted store": wrappedStore(t, server)}
	for place, content := range places {
		if !wrappedHolds(content, control[:]) {
			t.Errorf("the search of %s misses a key that is there", place)
		}
	}
	places["the log"] = []byte(server.Log())
	places["the bundle"] = must.Get(os.ReadFile(filepath.Join(server.Dir, "shop.wbundle")))
	if err := filepath.WalkDir(server.Data, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			places[path], err = os.ReadFile(path)
		}
		return err
	}); err != nil {
		t.Fatal(err)
	}
	for place, content := range places {
		for name, secret := range secrets {
			if wrappedHolds(content, secret) {
				t.Errorf("%s holds %s", place, name)
			}
		}
	}
}

func TestWrappedOnRelease(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options{Args: []string{"--memory"}})
	identity, did := wrappedIdentity()
	for policy, rawStatus := range map[string]int{`{}`: 200, `{"wrapped_only":true}`: 404} {
		key, path := server.Put(operator, "shop:YQ", policy), servertest.KeyPath("shop:YQ")
		var released api.ReleasedKey
		response := server.Call("POST", path, operator, `{"did":"`+did+`#key-1"}`).Want(200)
		response.Decode(&released)
		unwrapped := must.Get(keywrap.Unwrap(released.Wrapped, must.Get(bridge.PrivateKey(identity)), "shop:YQ"))
		if base64.StdEncoding.EncodeToString(unwrapped) != key || released.DID != did ||
			wrappedHolds([]byte(response.Body), unwrapped) {
			t.Errorf("%s: got %s", policy, response.Body)
		}
		for _, body := range []string{"", `{}`, `{"did":null}`} {
			server.Call("POST", path, operator, body).Want(rawStatus)
		}
		batch := server.Call("POST", "/rcp/keys/release", operator, `{"key_ids":["shop:YQ"]}`)
		if strings.Contains(batch.Body, key) != (rawStatus == 200) {
			t.Errorf("%s, in a batch: got %s", policy, batch.Body)
		}
		// A DID that cannot be used must never fall back to the raw key.
		for bad, says := range map[string]string{
			"": "expected did:key", "did:web:example.com": "did:web", bridge.DID(make([]byte, 32)): "small order",
		} {
			refusal := server.Call("POST", path, operator, `{"did":"`+bad+`"}`).Want(400)
			if !strings.Contains(refusal.Body, says) {
				t.Errorf("%q: got %s", bad, refusal.Body)
			}
		}
	}
}

func TestWrappedToEachKindOfIdentity(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options{Args: []string{"--memory"}})
	sshLine := func(key ed25519.PrivateKey) []byte {
		return ssh.MarshalAuthorizedKey(must.Get(ssh.NewPublicKey(key.Public())))
	}
	openSSH, _ := wrappedIdentity()
	wrappedWrite(server, "openssh", pem.EncodeToMemory(must.Get(ssh.MarshalPrivateKey(openSSH, "me"))))
	locked, _ := wrappedIdentity()
	encrypted := must.Get(ssh.MarshalPrivateKeyWithPassphrase(locked, "me", []byte("open sesame")))
	wrappedWrite(server, "locked", pem.EncodeToMemory(encrypted))
	pkcs8, pkcs8DID := wrappedIdentity()
	wrappedWrite(server, "pkcs8", must.Get(keyfile.MarshalPrivate(pkcs8)))
	jwk, jwkDID := wrappedIdentity()
	wrappedWrite(server, "jwk", must.Get(jose.JSONWebKey{Key: jwk}.MarshalJSON()))
	wrappedWrite(server, "team.txt",
		fmt.Appendf(nil, "\ufeff# the team\r\n%s # JWK\r\n\r\n%s", jwkDID, sshLine(locked)))
	wrappedWrite(server, "shop/a", []byte(wrappedContent))
	server.Run(operator, "seal", "shop", "--id", "shop", "-o", "shop.wbundle",
		"--to", string(sshLine(openSSH)), "--to", pkcs8DID+"#key-1", "--to", "team.txt").Want(0)

	open := func(kind, passphrase string) servertest.Result {
		env := []string{
			"KEYTURN_URL=" + server.URL, "KEYTURN_TOKEN=" + operator, keyfile.PassphraseVariable + "=" + passphrase,
		}
		return servertest.Run(t, server.Dir, env, "open", "shop.wbundle", "-o", kind+".out", "--identity", kind)
	}
	if refusal := open("locked", "open barley").Want(1); !strings.Contains(refusal.Stderr, "wrong passphrase") {
		t.Errorf("got %s", refusal.Stderr)
	}
	for _, kind := range []string{"openssh", "locked", "pkcs8", "jwk"} {
		open(kind, "open sesame").Want(0)
		if got := must.Get(os.ReadFile(filepath.Join(server.Dir, kind+".out", "a"))); string(got) != wrappedContent {
			t.Errorf("%s read %q", kind, got)
		}
	}
}

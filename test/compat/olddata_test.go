//go:build compat

package compat

import (
	"crypto/rand"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

const (
	// large is the size of an edition that no store rewrites in one commit.
	large = 600

	annAndBob = `{"users":["ann","bob"]}`
	twice     = `{"max_releases":2}`
)

// oldData is a store that the released binary has filled, with what that binary said about it.
type oldData struct {
	released, today tree
	// origin is where it was made. Its home has two backups: "early", and "last" of the store as it is.
	origin *node
	tokens map[string]string // by user
	keys   map[string][]key  // by prefix, and in wrapped custody without their bytes
	dids   []string
	blobs  []string

	questions       []question
	atEarly, atLast answerSet
}

func newOldData(t *testing.T) *oldData {
	d := &oldData{tokens: map[string]string{}, keys: map[string][]key{}}
	d.released, d.today = trees(t)
	d.origin = d.newNode(t, t.TempDir())
	n := d.origin
	n.run(d.released, "dca", "keygen")
	n.serve(d.released)
	for _, user := range [][]string{
		{"admin", "admin", "acme"}, {"engine", "engine", "acme"}, {"ann", "client", "acme", "premium"},
		{"bob", "client", "acme"}, {"cat", "client", "acme"}, {"blocked", "client", "acme"},
		{"rival", "admin", "globex"}, {"zed", "client", "globex", "premium"},
	} {
		d.tokens[user[0]] = n.Token(user[0], user[1], user[2], user[3:]...)
		d.write(t, user[0]+".token", d.tokens[user[0]])
	}
	d.addLargeWorkbooks()
	d.addSmallWorkbooks()
	d.addWrappedKeys(t)
	d.addOtherLanes(t)
	d.questions = d.newQuestions()
	d.atEarly = d.ask(n)
	n.run(d.released, "backup", "-o", "early")

	// Only the audit log tells a restore of that backup about these.
	for _, path := range []string{"/rcp/keys?prefix=late", servertest.KeyPath(d.keys["shop"][1].ID)} {
		n.Call(http.MethodDelete, path, d.tokens["admin"], nil).Want(http.StatusOK)
	}
	n.Call(http.MethodPut, "/admin/blocks/blocked", d.tokens["admin"], nil).Want(http.StatusNoContent)
	n.wantReleased(1, d.tokens["ann"], d.keys["counted"][2])
	n.run(d.released, "ungrant", "wrapped.wbundle", "--to", d.dids[2], "--token-file", "admin.token")
	n.run(d.released, "event", "revoke", "late.sealed")
	d.atLast = d.ask(n)
	n.run(d.released, "backup", "-o", "last")
	n.halt()
	return d
}

func (d *oldData) newNode(t *testing.T, home string, env ...string) *node {
	n := newNode(t, home, env...)
	n.flags = []string{
		"--quic-listen", "127.0.0.1:0", "--dca-key", "k1=" + filepath.Join(home, "dca-keys", "issuer.pem"),
		"--dca-trust", "news.example=" + filepath.Join(home, "dca-keys", "publisher.pub.pem"),
	}
	return n
}

// empty returns a node with the same keys and settings, and no store yet.
func (d *oldData) empty(t *testing.T, env ...string) *node {
	return d.newNode(t, d.origin.home(), env...)
}

// onDisk returns a node with a copy of the store.
func (d *oldData) onDisk(t *testing.T) *node {
	n := d.empty(t)
	must.Succeed(t, os.CopyFS(n.data(), os.DirFS(d.origin.data())))
	return n
}

// inEtcd returns a node with a copy that the released binary has put under a new prefix.
func (d *oldData) inEtcd(t *testing.T, url string) *node {
	n := d.empty(t, onEtcd(url, rand.Text())...)
	n.run(d.released, "restore", "last")
	return n
}

func (d *oldData) write(t *testing.T, name, text string) {
	path := filepath.Join(d.origin.home(), name)
	must.Succeed(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must.Succeed(t, os.WriteFile(path, []byte(text), 0o600))
}

func (d *oldData) seal(user, prefix string, files int, policy string) []key {
	d.keys[prefix] = d.origin.seal(d.tokens[user], prefix, files, policy)
	return d.keys[prefix]
}

func (d *oldData) change(method, path string, body any) {
	d.origin.Call(method, path, d.tokens["admin"], body).Want(http.StatusOK)
}

func (d *oldData) addLargeWorkbooks() {
	for _, prefix := range []string{"big", "big~2", "big~3", "big~4", "doomed", "paused"} {
		d.seal("engine", prefix, large, annAndBob)
	}
	d.seal("engine", "big~2~9", 2, `{}`)
	d.change(http.MethodDelete, servertest.KeyPath(d.keys["big"][0].ID), nil)
	d.change(http.MethodPut, "/rcp/keys/policy?key_id="+d.keys["big~3"][0].ID, manyUsers(50, "bob"))
	d.seal("engine", "late", 120, `{}`)

	// The first of these keys is used up, and the second has one release left.
	counted := d.seal("engine", "counted", 150, twice)
	d.origin.wantReleased(2, d.tokens["ann"], counted[0], counted[1])
	d.origin.wantReleased(1, d.tokens["ann"], counted[0])
}

func (d *oldData) addSmallWorkbooks() {
	n, engine := d.origin, d.tokens["engine"]
	d.seal("engine", "shop", 3, `{}`)
	d.seal("engine", "shop~2", 3, `{"scopes":["premium"]}`)
	d.seal("engine", "shop~2~3", 2, `{"tenants":["globex"]}`)
	d.seal("engine", "shop~7", 2, `{"users":["cat"]}`)
	d.change(http.MethodDelete, "/rcp/keys?prefix=shop~7", nil)
	d.seal("rival", "shopping", 2, `{}`)
	d.seal("rival", "only~3", 2, manyUsers(2000, "zed"))
	d.seal("engine", "a:b é", 2, manyUsers(2000, "ann"))
	d.seal("engine", "gone", 2, `{}`)
	d.change(http.MethodDelete, "/rcp/keys?prefix=gone", nil)

	policies := []string{
		`{}`, annAndBob, manyUsers(20, "cat"), manyUsers(20, "cat"), manyUsers(2000, "bob"), `{"wrapped_only":true}`,
		`{"expires_at":"2001-01-01T00:00:00Z"}`, `{"not_before":"2999-01-01T00:00:00Z"}`, `{"max_releases":0}`,
		`{"users":[{"user_id":"zed","tenant_id":"globex"}]}`,
	}
	for i, k := range d.seal("engine", "mixed", len(policies), `{}`) {
		n.put(engine, k, policies[i]).Want(http.StatusNoContent)
	}
	n.Call(http.MethodPost, "/rcp/editions", engine, object{"prefix": "mixed"}).Want(http.StatusCreated)
	n.Call(http.MethodPost, "/rcp/editions", engine, object{"prefix": "reserved"}).Want(http.StatusCreated)
	d.keys["mixed~2"], d.keys["reserved"] = nil, nil
	d.seal("engine", "edited", 2, annAndBob)
	d.change(http.MethodPost, "/rcp/keys/policy?prefix=edited", `{"remove":{"users":["bob"]}}`)

	// This id was revoked, and has a new key.
	again := d.seal("engine", "again", 2, annAndBob)
	d.change(http.MethodDelete, servertest.KeyPath(again[0].ID), nil)
	again[0] = newKey(again[0].ID)
	n.put(engine, again[0], "null").Want(http.StatusNoContent)

	for _, bare := range []string{"shop", "bare", "bare~2", "bare-gone"} {
		k := newKey(bare)
		n.put(engine, k, `{"users":["bob"]}`).Want(http.StatusNoContent)
		d.keys[bare] = append(d.keys[bare], k)
	}
	d.change(http.MethodDelete, servertest.KeyPath("bare-gone"), nil)
}

// addWrappedKeys seals to the first two DIDs, grants to the other two, and takes the second one's copies away.
func (d *oldData) addWrappedKeys(t *testing.T) {
	run := func(args ...string) string { return d.origin.run(d.released, args...) }
	for _, name := range []string{"0.key", "1.key", "2.key", "3.key"} {
		d.dids = append(d.dids, run("identity", "new", "-o", name))
	}
	d.write(t, "folder/a", "hello")
	d.write(t, "folder/b", "world")
	run("seal", "folder", "--id", "wrapped", "-o", "wrapped.wbundle", "--to", d.dids[0], "--to", d.dids[1],
		"--token-file", "engine.token")
	run("grant", "wrapped.wbundle", "--to", d.dids[2], "--to", d.dids[3], "-i", "0.key", "--token-file", "ann.token")
	run("ungrant", "wrapped.wbundle", "--to", d.dids[1], "--token-file", "admin.token")
	d.keys["wrapped"] = []key{{ID: "wrapped:YQ"}, {ID: "wrapped:Yg"}}
}

func (d *oldData) addOtherLanes(t *testing.T) {
	run := func(args ...string) string { return d.origin.run(d.released, args...) }
	d.write(t, "page.html", `<!doctype html><div data-dca-content-name="body"><p>The butler did it.</p></div>`)
	for _, name := range []string{"live", "gone"} {
		d.write(t, name+".md", "the post that is "+name)
		d.blobs = append(d.blobs, run("blob", "ingest", name+".md", "-o", "blobs"))
		run("event", "seal", name+".md", "-o", name+".sealed")
		run("dca", "render", "page.html", "-o", name+".html", "--resource", name, "--domain", "news.example",
			"--scope", "premium", "--issuer", "keyturn=dca-keys/issuer.pub.pem", "--issuer-kid", "keyturn=k1",
			"--unlock-url", "/dca/unlock")
	}
	run("event", "seal", "live.md", "-o", "late.sealed")
	run("event", "revoke", "gone.sealed")
	run("dca", "revoke", "gone.html")
	run("revoke", d.blobs[1])
}

func (d *oldData) prefixes() []string { return slices.Sorted(maps.Keys(d.keys)) }

package share_test

import (
	"archive/zip"
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/keywrap"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/release/share"
)

const operator = servertest.OperatorToken

type rig struct {
	*servertest.InProcess
	dir string
}

func start(t *testing.T, quota actors.Quota) rig {
	t.Parallel()
	r := rig{servertest.NewWith(t, nil, release.Config{}, actors.Options{Quota: quota}), t.TempDir()}
	must.Succeed(t, r.Server.AddLane(t.Context(), share.Options{Location: r.dir, MaxBytes: 4 << 20}))
	t.Cleanup(func() { _ = r.Server.Close() })
	return r
}

func (r rig) objects() []string { return must.Get(filepath.Glob(filepath.Join(r.dir, "*"))) }

func (r rig) awaitObjects(want int) {
	r.T.Helper()
	servertest.Eventually(r.T, fmt.Sprint(want, " objects"), func() bool { return len(r.objects()) == want })
}

func (r rig) read(link, path string) servertest.Response {
	r.T.Helper()
	root, response := r.OpenShare(link, "")
	response.Want(200)
	return r.Call("GET", root+path, "", nil)
}

func want[V comparable](t *testing.T, got, want V) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func one(content string) map[string]string { return map[string]string{"a.txt": content} }

func random(size int) string {
	data := make([]byte, size)
	_, _ = rand.Read(data)
	return string(data)
}

func TestFilesAndRangesAreServed(t *testing.T) {
	r := start(t, actors.Quota{})
	film := random(3 << 20)
	files := map[string]string{"film.mp4": film, "é 100%/a?b#.txt": "odd", "empty.txt": "", "index.html": "<p>home"}
	r.Host(operator, "q3", "", files)
	root, _ := r.OpenShare(r.Link(operator, "q3", "ann"), "")

	want(t, r.Call("GET", root+"%C3%A9%20100%25/a%3Fb%23.txt?v=2", "", nil).Want(200).Body, "odd")
	want(t, r.Call("GET", root+"empty.txt", "", nil).Want(200).Body, "")
	want(t, strings.Contains(r.Call("GET", root, "", nil).Want(200).Body, "<p>home"), true)
	want(t, r.Call("GET", root+"index.html?keyturn=save", "", nil).Want(200).Body, "<p>home")
	want(t, r.Call("GET", root+"film.mp4", "", nil).Want(200).Body == film, true)
	r.Call("GET", root+"manifest.json", "", nil).Want(404)
	page := must.Get(http.NewRequest(http.MethodGet, r.URL+root+"missing.html", nil))
	page.Header.Set("Accept", "text/html,*/*")
	want(t, strings.HasPrefix(must.Get(r.Send(page)).Want(404).Body, "This page is not available."), true)
	for _, span := range [][2]int{{0, 0}, {1<<20 - 100, 1<<20 + 100}, {len(film) - 5, len(film) - 1}} {
		request := must.Get(http.NewRequest(http.MethodGet, r.URL+root+"film.mp4", nil))
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", span[0], span[1]))
		response := must.Get(r.Send(request)).Want(206)
		want(t, response.Body == film[span[0]:span[1]+1], true)
		want(t, response.Header.Get("Cache-Control"), "no-store")
		want(t, response.Header.Get("Referrer-Policy"), "no-referrer")
	}

	zipped := r.Call("GET", root+"?keyturn=save", "", nil).Want(200).Body
	archive := must.Get(zip.NewReader(strings.NewReader(zipped), int64(len(zipped))))
	want(t, len(archive.File), len(files))
	for name, content := range files {
		want(t, string(must.Get(fs.ReadFile(archive, name))) == content, true)
	}
	want(t, bytes.Contains(must.Get(os.ReadFile(r.objects()[0])), []byte("<p>home")), false)
}

func TestEveryFileOfALargeWorkbookIsListed(t *testing.T) {
	r := start(t, actors.Quota{})
	files := map[string]string{}
	for i := range 250 {
		files[fmt.Sprint(i, ".txt")] = "a"
	}
	r.Host(operator, "q3", "", files)
	want(t, len(must.Get(r.Client(r.Link(operator, "q3", "ann")).OpenShare(t.Context(), "")).Files), len(files))
}

func TestOnlyOpeningUsesAnOpen(t *testing.T) {
	r := start(t, actors.Quota{})
	r.Host(operator, "q3", `{"max_opens":1}`, one("first"))
	link := r.Link(operator, "q3", "ann")
	opens := func() (sum int64) {
		for reader, err := range r.Client(operator).Readers(t.Context(), client.KeyFilter{Prefix: "q3"}) {
			must.Succeed(t, err)
			want(t, reader.UserID+"/"+reader.TenantID, "ann/")
			sum += reader.Opens
		}
		return sum
	}
	want(t, *must.Get(r.Client(link).ViewShare(t.Context(), "")).OpensLeft, 1)
	r.Call("HEAD", "/share/content", link, nil).Want(200)
	want(t, opens(), 0)
	for range 2 {
		want(t, r.read(link, "a.txt").Body, "first")
		want(t, opens(), 1)
	}
}

func TestListingFilesUsesNoRelease(t *testing.T) {
	r := start(t, actors.Quota{})
	r.Host(operator, "q3", `{"max_releases":1}`, one("once"))
	root, _ := r.OpenShare(r.Link(operator, "q3", "ann"), "")
	r.Call("GET", root+"a.txt", "", nil).Want(200)
	r.Call("GET", root+"a.txt", "", nil).Want(404)
}

func TestALinkLearnsNothingOfAnotherWorkbookInWrappedCustody(t *testing.T) {
	r := start(t, actors.Quota{})
	public, _, err := ed25519.GenerateKey(nil)
	must.Succeed(t, err)
	id, key := escrow.KeyID("private", "a.txt"), escrow.NewKey()
	wrapped := must.Get(keywrap.Wrap(key[:], must.Get(bridge.PublicKey(public)), id))
	copies := map[string][]byte{bridge.DID(public): wrapped}
	r.Call("PUT", servertest.KeyPath(id), operator, map[string]any{"wrapped": copies}).Want(204)
	r.Call("GET", "/share/view?workbook=private", r.Link(operator, "private", "ann"), nil).Want(200)
	r.Host(operator, "q3", "", one("plain"))
	link := r.Link(operator, "q3", "ann")
	want(t, r.Call("GET", "/share/view?workbook=private", link, nil).Body, servertest.NotFound)
	want(t, r.Call("POST", "/share/open?workbook=private", link, nil).Body, servertest.NotFound)
}

func TestANewEditionGoesToTheSameLinks(t *testing.T) {
	r := start(t, actors.Quota{})
	r.Host(operator, "q3", "", one("first"))
	first, second := r.Link(operator, "q3", "ann"), r.Link(operator, "q3", "ann")
	oldRoot, _ := r.OpenShare(first, "")
	late, lateBundle := r.SealStreamed(operator, "q3", "", one("late"))
	r.Host(operator, "q3", "", one("third"))
	r.Upload(operator, late, lateBundle).Want(409)

	want(t, r.read(first, "a.txt").Body+r.read(second, "a.txt").Body, "thirdthird")
	r.Call("GET", oldRoot+"a.txt", "", nil).Want(404)
	r.awaitObjects(1)
	want(t, len(must.Get(client.Collect(r.Client(operator).ListLinks(t.Context(), "q3")))), 1)

	// Taking back one edition keeps the links, and one unshare ends both secrets.
	must.Get(r.Client(operator).DeleteEdition(t.Context(), "q3~3"))
	r.awaitObjects(0)
	r.Host(operator, "q3", "", one("fourth"))
	want(t, r.read(first, "a.txt").Body, "fourth")
	want(t, must.Get(r.Client(operator).Unshare(t.Context(), "q3", "ann")), true)
	want(t, must.Get(r.Client(operator).Unshare(t.Context(), "q3", "ann")), false)
	r.Call("GET", "/share/view", first, nil).Want(401)
	r.Call("GET", "/share/view", second, nil).Want(401)
}

func TestContentGoesWithItsLastKey(t *testing.T) {
	r := start(t, actors.Quota{})
	c, files := r.Client(operator), map[string]string{"a.txt": "a", "b.txt": "b"}
	r.Host(operator, "kept", "", files)
	r.Host(operator, "gone", "", files)
	link := r.Link(operator, "kept", "ann")
	must.Get(c.Delete(t.Context(), escrow.KeyID("kept", "a.txt")))
	must.Get(c.Suspend(t.Context(), client.KeyFilter{Prefix: "kept"}))
	must.Get(c.DeletePrefix(t.Context(), "gone"))
	r.awaitObjects(1)
	must.Get(c.Resume(t.Context(), client.KeyFilter{Prefix: "kept"}))

	want(t, len(must.Get(r.Client(link).OpenShare(t.Context(), "")).Files), 1)
	want(t, r.read(link, "b.txt").Body, "b")
	r.read(link, "a.txt").Want(404)
	must.Get(c.Delete(t.Context(), escrow.KeyID("kept", "b.txt")))
	r.awaitObjects(0)
	if _, err := c.Share(t.Context(), "gone", "ann"); err == nil {
		t.Error("a link was made to a revoked workbook")
	}
}

func TestAFailedUploadLeavesNothing(t *testing.T) {
	r := start(t, actors.Quota{Bytes: 3 << 20})
	c := r.Client(operator)
	edition, sealed := r.SealStreamed(operator, "q3", "", one(random(2<<20)))
	other, otherSealed := r.SealStreamed(operator, "other", "", one("other"))
	var whole bytes.Buffer
	must.Get(bundle.Seal(t.Context(), &whole, fstest.MapFS{"b": {}}, c.KeyFunc(edition, client.PutOptions{}),
		bundle.SealOptions{ID: "q3"}))
	must.Get(c.DeletePrefix(t.Context(), other))
	for cause, response := range map[string]servertest.Response{
		"limit is 4 MiB":     r.Upload(operator, edition, make([]byte, 5<<20)[:4<<20+1]),
		"over its quota":     r.Upload(operator, edition, make([]byte, 3<<20)),
		"it is not a zip":    r.Upload(operator, edition, []byte("<html>")),
		"cut short":          r.Upload(operator, edition, sealed[:len(sealed)-9]),
		`\"b\" is not a s`:   r.Upload(operator, edition, whole.Bytes()),
		`\"a.txt\" is not`:   r.Upload(operator, edition, otherSealed),
		"was revoked":        r.Upload(operator, other, otherSealed),
		"to another tenant":  r.Upload(r.Token("eve", "admin", "acme"), edition, []byte("PK")),
		"needs the role eng": r.Upload(r.Token("bob", "client", ""), edition, []byte("PK")),
	} {
		if response.Status/100 != 4 || !strings.Contains(response.Body, cause) {
			t.Errorf("got %d %s, want %q", response.Status, response.Body, cause)
		}
	}
	want(t, len(r.objects()), 0)

	connection := must.Get(net.Dial("tcp", strings.TrimPrefix(r.URL, "http://")))
	must.Get(fmt.Fprintf(connection, "PUT /share/content?edition=q3 HTTP/1.1\r\nHost: x\r\n"+
		"Authorization: Bearer %s\r\nContent-Length: %d\r\n\r\n%s", operator, len(sealed), sealed[:1<<20]))
	must.Succeed(t, connection.(*net.TCPConn).CloseWrite())
	want(t, strings.Contains(string(must.Get(io.ReadAll(connection))), "cut short"), true)
	want(t, len(r.objects()), 0)

	// Nor is any of the quota still held.
	r.Upload(operator, edition, sealed).Want(200)
}

func TestDamagedContentIsNeverServedAsWhole(t *testing.T) {
	r := start(t, actors.Quota{})
	r.Host(operator, "q3", "", one(random(3<<20)))
	link := r.Link(operator, "q3", "ann")
	root, _ := r.OpenShare(link, "")
	name := r.objects()[0]
	flip := func(offset int) {
		data := must.Get(os.ReadFile(name))
		data[offset] ^= 1
		must.Succeed(t, os.WriteFile(name, data, 0o600))
	}
	flip(2 << 20)
	for _, path := range []string{"a.txt", "?keyturn=save"} {
		if response, err := r.Try("GET", root+path, "", nil); err == nil {
			t.Errorf("%s: got %d, and %d bytes as if whole", path, response.Status, len(response.Body))
		}
	}
	flip(5000)
	r.Call("GET", root+"a.txt", "", nil).Want(409)
	must.Succeed(t, os.Remove(name))
	r.Call("GET", root+"a.txt", "", nil).Want(503)
}

func TestAnEngineSharesOnlyWhatItMayHave(t *testing.T) {
	r := start(t, actors.Quota{})
	engine, admin := r.Token("builder", "engine", "acme"), r.Token("boss", "admin", "acme")
	r.SealStreamed(admin, "q3", `{"users":["cfo"]}`, one("secret"))
	r.Call("POST", "/share/links", engine, `{"workbook":"q3","readers":["builder"]}`).Want(403)

	r.Host(engine, "q3", "", one("open"))
	secret := servertest.KeyPath(escrow.KeyID("q3", "a.txt"))
	link := r.Link(engine, "q3", "cfo")
	want(t, r.read(link, "a.txt").Body, "open")
	r.Call("POST", secret, link, nil).Want(404)
	r.Call("POST", secret, r.Link(admin, "q3", "ann"), nil).Want(200)

	stranger := r.Token("boss", "admin", "")
	r.Call("POST", "/share/links", stranger, `{"workbook":"q3","readers":["eve"]}`).Want(403)
	r.Call("GET", "/share/links?workbook=q3", stranger, nil).Want(403)
	r.Call("DELETE", "/share/links?workbook=q3&reader=cfo", stranger, nil).Want(403)

	// The workbook's admins see what a dead link tries, although its reader has no tenant.
	r.Call("DELETE", "/share/links?workbook=q3&reader=cfo", engine, nil).Want(200)
	r.Call("GET", "/share/view", link, nil).Want(401)
	events := r.Audit.Events()
	last := events[len(events)-1]
	want(t, fmt.Sprint(last.User, " ", last.Owner, " ", last.KeyID, " ", last.Reason), "cfo acme q3 token_revoked")
}

func TestATicketCannotBeAltered(t *testing.T) {
	r := start(t, actors.Quota{})
	r.Host(operator, "q3", "", one("plain"))
	root, _ := r.OpenShare(operator, "q3")
	for i := len("/s/"); i < len(root)-1; i++ {
		other := "A"
		if root[i] == 'A' {
			other = "B"
		}
		r.Call("GET", root[:i]+other+root[i+1:]+"a.txt", operator, nil).Want(401)
	}
	r.Call("GET", root+"a.txt", "", nil).Want(200)
}

func TestATenantHasOnlySoManyUploadsUnderWay(t *testing.T) {
	r := start(t, actors.Quota{})
	busy := r.Token("builder", "engine", "busy")
	edition, sealed := r.SealStreamed(busy, "q3", "", one("slow"))
	var connection net.Conn
	for range 16 {
		connection = must.Get(net.Dial("tcp", strings.TrimPrefix(r.URL, "http://")))
		defer connection.Close()
		must.Get(fmt.Fprintf(connection, "PUT /share/content?edition=q3 HTTP/1.1\r\nHost: x\r\n"+
			"Authorization: Bearer %s\r\nContent-Length: %d\r\n\r\n", busy, len(sealed)))
	}
	r.awaitObjects(16)
	r.Upload(busy, edition, sealed).Want(503)
	r.Host(operator, "other", "", one("other"))
	must.Succeed(t, connection.Close())
	servertest.Eventually(t, "room", func() bool { return r.Upload(busy, edition, sealed).Status == 200 })
}

func TestLinksCountTowardsTheQuota(t *testing.T) {
	r := start(t, actors.Quota{Bytes: 16 << 10})
	engine := r.Token("builder", "engine", "acme")
	r.Host(engine, "q3", "", one("plain"))
	link := r.Link(engine, "q3", "ann")
	// Naming one reader again stores only one more secret each time.
	var err error
	for i := 0; i < 100 && err == nil; i++ {
		_, err = r.Client(engine).Share(t.Context(), "q3", "ann")
	}
	want(t, strings.Contains(fmt.Sprint(err), "over its quota"), true)
	want(t, r.read(link, "a.txt").Body, "plain")
	want(t, must.Get(r.Client(engine).Unshare(t.Context(), "q3", "ann")), true)
}

package browser

import (
	"math/rand/v2"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

// drop drags files or folders from the disk to the share form.
func (b tab) drop(paths ...string) {
	b.t.Helper()
	b.until("document.querySelector('.drop')")
	b.eval("scrollTo(0, 0)")
	at := func(side string) float64 {
		edge := b.eval("document.querySelector('.drop').getBoundingClientRect().%s", side)
		return 20 + must.Get(strconv.ParseFloat(edge, 64))
	}
	event := input.DispatchDragEventParams{
		X: at("x"), Y: at("y"),
		Data: &input.DragData{Items: []*input.DragDataItem{}, Files: paths, DragOperationsMask: 1},
	}
	for _, event.Type = range []input.DispatchDragEventType{"dragEnter", "dragOver", "drop"} {
		must.Get(chromedp.Call(b.ctx, input.DispatchDragEvent, event))
	}
}

func folderOf(t *testing.T, name string, files map[string]string) string {
	dir := filepath.Join(t.TempDir(), name)
	writeFiles(t, dir, files)
	return dir
}

func (b tab) shownLinks() []string {
	b.t.Helper()
	b.see("not shown again")
	return strings.Fields(b.eval("[...document.querySelectorAll('.links pre')].map((e) => e.textContent).join(' ')"))
}

func editionsOf(server *servertest.Process, workbook string) []api.EditionState {
	var page api.EditionPage
	server.Call("GET", "/rcp/workbook?prefix="+url.QueryEscape(workbook), operator, nil).Want(200).Decode(&page)
	return page.Editions
}

func wantServed(t *testing.T, server *servertest.Process, link string, files map[string]string) {
	t.Helper()
	root := strings.TrimPrefix(rootOf(server, link), server.URL)
	for name, want := range files {
		address := &url.URL{Path: root + name, RawQuery: "keyturn=save"}
		if got := server.Call("GET", address.String(), "", nil).Want(200).Body; got != want {
			t.Errorf("%s has %d bytes that differ from the %d shared", name, len(got), len(want))
		}
	}
}

func TestConsoleShares(t *testing.T) {
	t.Parallel()
	b, server := newTab(t), servertest.Start(t, servertest.Options{})
	noise := make([]byte, 3<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	const firstSegment = 1<<20 - 56
	files := map[string]string{
		"a.txt": "the first edition", "empty": "", "manifest.json": "mine", "manifest.user.json": "mine too",
		"Ærø/__proto__": "named oddly", "full.bin": string(noise[:firstSegment]),
		"over.bin": string(noise[:firstSegment+1]), "long.bin": string(noise),
	}
	for i := range 120 { // more than one read of a folder, or one write of keys, takes
		files["many/"+strconv.Itoa(i)] = strconv.Itoa(i)
	}
	folder := folderOf(t, "q3", files)
	writeFiles(t, folder, map[string]string{".env": "a secret", ".git/config": "history"})

	b.signIn(server.URL, server.Token("maria", "admin", "acme"))
	b.click("Share")
	b.inspect("share-empty")
	b.drop(folder)
	b.see("128 files", "Hidden, and left out", ".git", ".env")
	b.fill("[name=readers]", "ann@a.example, bob@b.example;\nLee, Kim\n\nann@a.example")
	b.inspect("share")
	b.click("Seal and share")
	links := b.shownLinks()
	b.see("ann@a.example", "bob@b.example", "Lee, Kim")
	b.inspect("share-links")
	b.eval("navigator.clipboard.writeText = async (text) => window.copied = text")
	b.click("Copy the link of bob@b.example")
	b.wantValue("copied", links[1])
	b.click("Done")
	b.lacks("ktl_")
	wantServed(t, server, links[0], files)
	first := editionsOf(server, "q3")[0]
	if len(links) != 3 || first.Keys != len(files) || !first.Policy.TrackReaders || first.Policy.ExpiresAt.IsZero() {
		t.Errorf("%d links to %+v with %+v", len(links), first, first.Policy)
	}
	// The bundle is also one that the command opens, which checks its zip.
	writeFiles(t, server.Dir, map[string]string{"link.txt": links[2]})
	server.Run("", "open", "--link-file", "link.txt", "-o", "opened").Want(0)
	wantText(t, string(must.Get(os.ReadFile(filepath.Join(server.Dir, "opened/manifest.user.json")))), "mine too")

	b.click("Refresh")
	b.see("ann@a.example\n1\n", "bob@b.example\nnot opened")
	b.inspect("share-readers")
	b.click("Cut bob@b.example off")
	b.click("Cut off")
	b.toasted("Cut bob@b.example off from q3")
	_, secret, _ := strings.Cut(links[1], "#")
	server.Call("POST", "/share/open", secret, nil).Want(401)
	b.click("Add readers")
	b.fill("[name=readers]", "eve")
	b.click("Make links")
	links[1] = b.shownLinks()[0]
	b.click("Done")

	server.Run(operator, "policy", "set", "--workbook", "q3", "--max-opens", "5").Want(0)
	b.click("Share new files")
	b.see("Share new files as q3")
	files = map[string]string{"a.txt": "the second edition"}
	run(b, chromedp.SetUploadFiles("[type=file]:not([webkitdirectory])",
		[]string{filepath.Join(folderOf(t, "next", files), "a.txt")}))
	b.see("1 file")
	b.click("Seal and share")
	b.see("q3 exists already", "ann@a.example", "eve")
	b.inspect("share-again")
	b.click("Publish")
	b.toasted("Shared 1 file as q3")
	for _, link := range links {
		wantServed(t, server, link, files)
	}
	if policy := editionsOf(server, "q3")[1].Policy; !policy.ExpiresAt.Equal(first.Policy.ExpiresAt) ||
		policy.MaxOpens == nil || *policy.MaxOpens != 5 {
		t.Errorf("the second edition has the policy %+v", policy)
	}
}

func TestConsoleRevokesWhatItCouldNotUpload(t *testing.T) {
	t.Parallel()
	b, server := newTab(t), servertest.Start(t, servertest.Options{Args: []string{"--content-max-mib", "1"}})
	files := map[string]string{"a.txt": "the first edition"}
	link := shareLink(t, server, "q3", files, "--expires", "30d")
	b.signIn(server.URL, operator)
	b.click("Share")
	b.drop(folderOf(t, "q3", map[string]string{"a.txt": strings.Repeat("plaintext ", 3<<20)}))
	b.see("1 file")
	b.fill("[name=expires]", "never")
	b.eval(`window.fetch = new Proxy(fetch, {apply(send, _, [url, request]) {
		if (request.body instanceof Blob) window.uploaded = request.body;
		return send(url, request);
	}})`)
	b.click("Seal and share")
	b.click("Publish")
	b.see("this server's limit is 1 MiB")
	b.wantValue("uploaded.text().then((text) => [/ktstream1/.test(text), /plaintext/.test(text)])", "true,false")
	if state := editionsOf(server, "q3")[1].State; state != api.EditionRevoked {
		t.Errorf("the edition that failed is %s", state)
	}
	wantServed(t, server, link, files)

	// The revoked edition never expired, so the next one takes after the first.
	b.eval("location.hash = 'share?name=q3'")
	b.see("Share new files as q3")
	run(b, chromedp.SetUploadFiles("[webkitdirectory]", []string{folderOf(t, "next", files)}))
	b.see("1 file")
	b.click("Seal and share")
	b.see("The new edition expires on", "edition 1's")
}

func TestConsoleRefusesBeforeItSeals(t *testing.T) {
	t.Parallel()
	b, server := newTab(t), servertest.Start(t, servertest.Options{})
	did := strings.TrimSpace(server.Run("", "identity", "new", "-o", "alice.key").Want(0).Stdout)
	files := map[string]string{"a.txt": "text"}
	sealPage(t, server, "wrapped", files, "--to", did)
	b.signIn(server.URL, operator)
	b.click("Share")
	b.drop(folderOf(t, "site", map[string]string{"a.txt": "", ".keyturnignore": "a.txt"}))
	b.see("only keyturn share follows")
	b.fill("[name=name]", "wrapped")
	b.click("Seal and share")
	b.see("Choose the files to share")
	b.drop(folderOf(t, "site", files))
	b.see("1 file")
	b.click("Seal and share")
	b.see("would hand the server the new keys")
	b.fill("[name=name]", "late")
	b.fill("[name=expires]", "date")
	b.fill("[name=last-day]", "2020-01-01")
	b.click("Seal and share")
	b.see("its expiry has passed")
	if len(editionsOf(server, "wrapped")) != 1 || len(editionsOf(server, "late")) != 0 {
		t.Error("an edition was reserved")
	}
}

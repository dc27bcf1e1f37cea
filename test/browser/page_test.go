package browser

import (
	"archive/zip"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

// The shell tells its parent, over and over, what it can see.
var shop = map[string]string{
	"index.html": `<link rel="stylesheet" href="css/main.css"><h1>Welcome</h1><script src="report.js"></script>`,
	"report.js": `let reach = 'shut out';
		try { reach = parent.document.title } catch {}
		setInterval(() => parent.postMessage({
			report: reach + ', ' + getComputedStyle(document.querySelector('h1')).color,
		}, '*'), 20);`,
	"css/main.css":    `@import "colour.css";`,
	"css/colour.css":  `h1 { color: rgb(1, 2, 3) }`,
	"data/prices.csv": "item,price\ncafé,3.50\n",
	"data/été.txt":    "summer plans",
}

func TestSealOpenRevokeShut(t *testing.T) {
	t.Parallel()
	b := newTab(t)
	server := startForFiles(t)
	page := sealPage(t, server, "shop", shop, "--gate", "data")
	alice := server.Token("alice", "client", "")

	b.open(page)
	b.see("6 files, 2 sealed", "It is sent only to "+server.URL)
	report := b.eval("new Promise((resolve) => addEventListener('message', ({data}) => resolve(data.report)))")
	if want := "shut out, rgb(1, 2, 3)"; report != want {
		t.Errorf("the shell reports %q, want %q", report, want)
	}
	b.enterToken("wrong")
	b.see("The server does not accept this token")
	b.enterToken(" " + alice + " ")
	b.see("Unlocked 2 files")
	b.click("data/prices.csv")
	b.see("café\t3.50")
	checkSaveAll(b, "shop.zip", shop)

	server.Call("DELETE", servertest.KeyPath(escrow.KeyID("shop", "data/prices.csv")), operator, nil).Want(200)
	b.open(page)
	b.enterToken(alice)
	b.see(`Nothing was unlocked, because of "data/prices.csv"`)
	b.click("Unlock the other files")
	b.see("Unlocked 1 file. The server withheld 1 key")

	b.signIn(server.URL, operator)
	b.click("Workbooks")
	b.click("shop")
	b.click("Revoke workbook")
	b.see("1 file will go dark")
	b.click("Revoke 1 key")
	b.toasted("Revoked 1 key of shop")
	b.see("No live keys")

	b.open(page)
	b.enterToken(alice)
	b.see("It has been revoked, has expired, or is not meant for you")
	b.lacks("Unlocked")

	server.Stop()
	b.enterToken(alice)
	b.see("The key server at " + server.URL + " cannot be reached")
}

func TestPageUsesNoReleaseWhenItIsRefused(t *testing.T) {
	t.Parallel()
	b := newTab(t)
	server := startForFiles(t)
	page := sealPage(t, server, "pair", map[string]string{"a.txt": "first", "b.txt": "second"}, "--max-releases", "1")
	policyOfB := "/rcp/keys/policy?key_id=" + escrow.KeyID("pair", "b.txt")
	server.Call("POST", policyOfB, operator, `{"set":{"users":["bob"]}}`).Want(200)

	b.open(page)
	b.enterToken(server.Token("alice", "client", ""))
	b.see(`Nothing was unlocked, because of "b.txt"`)
	b.inspect("page-refused")
	b.enterToken(server.Token("bob", "client", ""))
	b.see("Unlocked 2 files", "first")
}

func TestPageCountsOpensByPerson(t *testing.T) {
	t.Parallel()
	b := newTab(t)
	files := map[string]string{"a.txt": "first", "b.txt": "second"}
	seal := func(args ...string) (server *servertest.Process, unlock func(user, want string)) {
		server = startForFiles(t, args...)
		page := sealPage(t, server, "once", files)
		server.Call("PUT", "/rcp/keys/policy?prefix=once", operator, `{"max_opens":1}`).Want(200)
		return server, func(user, want string) {
			t.Helper()
			b.open(page)
			b.enterToken(server.Token(user, "client", ""))
			b.see(want)
		}
	}
	server, unlock := seal()
	unlock("alice", "Unlocked 2 files")
	unlock("alice", "Unlocked 2 files") // a reload, with another token of the same person
	var page api.ReaderPage
	server.Call("GET", "/rcp/readers?prefix=once", operator, nil).Want(200).Decode(&page)
	if len(page.Readers) != 1 || page.Readers[0].Opens != 1 {
		t.Errorf("after a reload the readers are %+v", page.Readers)
	}

	_, unlock = seal("--open-window", "1ms")
	unlock("alice", "Unlocked 2 files")
	unlock("bob", "Unlocked 2 files")
	unlock("alice", "Nothing was unlocked")
}

// downloads returns the folder to which the tab saves from now on.
func (b tab) downloads() string {
	dir := b.t.TempDir()
	allow := browser.SetDownloadBehaviorParams{Behavior: browser.SetDownloadBehaviorBehaviorAllow, DownloadPath: dir}
	if _, err := chromedp.CallBrowser(b.ctx, browser.SetDownloadBehavior, allow); err != nil {
		b.t.Fatal(err)
	}
	return dir
}

func checkSaveAll(b tab, zipName string, files map[string]string) {
	dir := b.downloads()
	b.click("Save all")
	var saved *zip.ReadCloser
	servertest.Eventually(b.t, "the download", func() bool {
		var err error
		saved, err = zip.OpenReader(filepath.Join(dir, zipName))
		return err == nil
	})
	defer saved.Close()
	for name, want := range files {
		if got, err := fs.ReadFile(saved, name); err != nil || string(got) != want {
			b.t.Errorf("%s was saved as %q, %v", name, got, err)
		}
	}
}

func TestPageFollowsLinksAndNoticesAReplacedKey(t *testing.T) {
	t.Parallel()
	b := newTab(t)
	server := startForFiles(t)
	files := map[string]string{
		"index.html":    `<a href="notes/a%20b.txt">Notes</a><script>document.links[0].click()</script>`,
		"notes/a b.txt": "linked",
	}
	page := sealPage(t, server, "site", files)
	b.open(page)
	b.see("This workbook is sealed")
	b.enterToken(operator)
	b.see("linked")

	sealPage(t, server, "site", files, "--replace")
	b.open(page)
	b.enterToken(operator)
	b.see("or its key has been replaced")
}

func TestPageSaysWhatItsSurroundingsLack(t *testing.T) {
	t.Parallel()
	b := newTab(t)
	server := servertest.Start(t, servertest.Options{})
	page := sealPage(t, server, "notes", map[string]string{"a.txt": "first"})
	b.open(page)
	b.enterToken(operator)
	b.see("is up, but does not answer pages opened from a file. Ask its operator to start it with --cors-origin null.")

	site := httptest.NewServer(http.FileServer(http.Dir(filepath.Dir(strings.TrimPrefix(page, "file://")))))
	defer site.Close()
	b.open(site.URL + "/page.html")
	b.enterToken(operator)
	b.see("--cors-origin " + site.URL)

	b.open(strings.Replace(site.URL, "127.0.0.1", insecureHost, 1) + "/page.html")
	b.see("offers no WebCrypto here")
	b.lacks("Access token")
}

func TestPageInTheWrappedLane(t *testing.T) {
	t.Parallel()
	b := newTab(t)
	server := startForFiles(t)
	did := strings.TrimSpace(server.Run("", "identity", "new", "-o", "alice.key").Want(0).Stdout)
	bob := strings.TrimSpace(server.Run("", "identity", "new", "-o", "bob.key").Want(0).Stdout)
	mislabel := func(name, own, other string) {
		key, err := os.ReadFile(filepath.Join(server.Dir, name))
		if err != nil {
			t.Fatal(err)
		}
		writeFiles(t, server.Dir, map[string]string{"mislabelled-" + name: strings.Replace(string(key), own, other, 1)})
	}
	mislabel("alice.key", did, bob)
	mislabel("bob.key", bob, did)
	b.open(sealPage(t, server, "diary", map[string]string{"today.txt": "for alice alone"}, "--to", did))
	choose := func(name string) {
		run(b, chromedp.SetUploadFiles("#identity", []string{filepath.Join(server.Dir, name)}))
		b.enterToken(operator)
	}
	b.enterToken(operator)
	b.see("If it was sealed to your identity, choose that file too")
	writeFiles(t, server.Dir, map[string]string{"alice.did": did})
	choose("alice.did")
	b.see("it holds no private key")
	choose("mislabelled-bob.key")
	b.see("its DID is not " + did)
	choose("mislabelled-alice.key")
	b.see("not meant for you", "It was asked for as "+bob, "Its DID")
	choose("alice.key")
	b.see("Unlocked 1 file", "for alice alone")
}

package browser

import (
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

// rootOf opens a link as the reader page does, and returns the address of its files.
func rootOf(server *servertest.Process, link string) string {
	base, secret, _ := strings.Cut(link, "s#")
	var opened api.OpenedShare
	server.Call("POST", "/share/open", secret, nil).Want(200).Decode(&opened)
	return base + opened.Root
}

// buildHugoSite returns the folder of a site whose addresses start with a slash. Each page answers inPage.
func buildHugoSite(t *testing.T) string {
	source := t.TempDir()
	must.Succeed(t, os.CopyFS(source, os.DirFS("testdata/hugo")))
	layout := filepath.Join(source, "layouts/_default/baseof.html")
	must.Succeed(t, os.WriteFile(layout, append(must.Get(os.ReadFile(layout)), probe...), fs.ModePerm))
	writeFiles(t, source, map[string]string{"static/count.pdf": samplePDF})
	hugo := exec.CommandContext(t.Context(), need.Program(t, "hugo"), "--source", source, "--cacheDir", t.TempDir())
	if out, err := hugo.CombinedOutput(); err != nil {
		t.Fatalf("hugo: %v\n%s", err, out)
	}
	return filepath.Join(source, "public")
}

var hugoPageWorks = []string{
	`window.report === 'rooted relative named rooted late owl owl 40 dark 1 string seen=yes'`,
	`getComputedStyle(document.querySelector('h1')).color === 'rgb(1, 2, 3)' && document.compatMode === 'CSS1Compat'`,
	`[...document.images].every((image) => image.naturalWidth === 40) && document.querySelector('#added')`,
	`/\/s\/[^/]+\/img\/owl.svg\?background/.test(getComputedStyle(document.body).backgroundImage)`,
	`document.querySelector('use').getBBox().width === 7`,
	`document.querySelector('track').track.cues?.[0]?.text === 'Hoot'`,
}

func TestHugoSiteWorksUnderAPrefix(t *testing.T) {
	t.Parallel()
	folder, server := buildHugoSite(t), servertest.Start(t, servertest.Options{})
	proxy := httptest.NewServer(http.StripPrefix("/keys",
		httputil.NewSingleHostReverseProxy(must.Get(url.Parse(server.URL)))))
	defer proxy.Close()
	shared := server.Run(operator, "share", folder, "--id", "guide", "--with", "ann", "--json")
	link := strings.Replace(linkIn(t, shared), server.URL, proxy.URL+"/keys", 1)
	if strings.Contains(shared.Stdout, "problems") {
		t.Errorf("share finds problems: %s", shared.Stderr)
	}

	b := newTab(t)
	b.open(link)
	b.click("Open")
	for _, next := range []struct{ title, link string }{
		{"Field guide", "a[href$=old-owls]"}, {"Owls of Ærø", "a[href$='.pdf']"},
	} {
		b.inPage(fmt.Sprintf("document.title === %q", next.title))
		for _, works := range hugoPageWorks {
			b.inPage(works)
		}
		b.clickInPage(next.link)
	}
	b.shows("count.pdf")
	b.hasTarget("chrome-extension://") // the browser's PDF viewer

	b.open(rootOf(server, link) + "guide/owls")
	for _, works := range hugoPageWorks {
		b.until("%s", works)
	}
	saved := b.downloads()
	b.click("Save the data")
	servertest.Eventually(t, "the download", func() bool {
		got, _ := os.ReadFile(filepath.Join(saved, "birds.json"))
		return string(got) == "[\"owl\"]\n"
	})
	b.click("home")
	b.see("Read about owls")
}

func TestSiteKeepsItsCharset(t *testing.T) {
	t.Parallel()
	b, server := newTab(t), servertest.Start(t, servertest.Options{})
	root := rootOf(server, shareLink(t, server, "old", map[string]string{
		"index.html": "<title>\xf0\xd2\xc9</title><meta charset=koi8-r><link rel=stylesheet href=/a.css><p>",
		"a.css":      "p::after { content: '\xcd\xc9\xd2' }",
	}))
	b.open(root)
	b.wantValue("document.title + getComputedStyle(document.querySelector('p'), '::after').content", `При"мир"`)
}

func TestSiteReachesNothingElse(t *testing.T) {
	t.Parallel()
	var requests atomic.Int64
	outside := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		requests.Add(1)
		w.Header().Set("Content-Type", "text/css")
	}))
	defer outside.Close()
	server := servertest.Start(t, servertest.Options{})
	script := fmt.Sprintf("var SERVER = %q, OUTSIDE = %q;\n%s", server.URL, outside.URL,
		must.Get(os.ReadFile("testdata/reach.js")))
	const run = `<script href="reach.js" src="reach.js"></script><script>reach().then((r) => reached = r)</script>`
	const xhtml = `<html xmlns="http://www.w3.org/1999/xhtml">` + probe + run + `</html>`
	runnable := []string{"index.html", "a.svg", "a.xhtml", "a.xml"}
	files := map[string]string{
		"reach.js": script, "a.xhtml": xhtml, "a.xml": xhtml,
		"index.html": `<link rel=prefetch href=` + outside.URL + `>` + probe + run,
		"a.svg":      `<svg xmlns="http://www.w3.org/2000/svg">` + probe + run + `</svg>`,
	}
	mislabelled := []string{"page.txt", "page.png", "page.json", "page.css", "page.pdf"}
	for _, name := range mislabelled {
		files[name] = "<!doctype html><script>window.ran = true</script>"
	}
	shareLink(t, server, "other", map[string]string{"private.txt": "another's"})
	link := shareLink(t, server, "site", files)

	b := tab{t, startChromium(t)} // Here breaches of the policy are expected.
	b.signIn(server.URL, operator)
	b.eval("[localStorage.planted = 'a token', document.cookie = 'planted=1']")
	b.open(link)
	b.click("Open")
	b.eval("addEventListener('message', ({data}) => data.keyturn || Object.assign(window, data))")
	for _, name := range runnable {
		b.inPage(fmt.Sprintf("location.href.endsWith('/%s') || void (location.href = %[1]q)", name))
		b.inPage(fmt.Sprintf("!parent.postMessage({%q: reached}, '*')", name))
		b.until("window[%q]", name)
		b.wantValue(fmt.Sprintf("window[%q]", name), "nothing")
	}
	root := rootOf(server, link)
	for _, name := range runnable {
		b.open(root + name)
		b.until("window.reached")
		b.wantValue("reached", "nothing")
	}
	for _, name := range mislabelled {
		b.open(root + name)
		// Chromium's PDF viewer has a page of its own, on the server's origin.
		b.wantValue("[origin === 'null' || document.contentType === 'application/pdf', window.ran]", "true,")
	}
	if requests.Load() > 0 {
		t.Error("a page sent a request to another site")
	}

	// The same tries succeed on the server's origin, so they do test something.
	b.open(server.URL + "/health")
	b.eval("history.replaceState('ktl_', '')")
	b.wantValue("(0, eval)("+fmt.Sprintf("%q", script+"reach()")+")", "origin storage cookie frameStorage blankPopup "+
		"serverPage secret outsideFetch outsideFetchByPopup outsideScript outsideStyle")
}

func TestOutsideLinkGetsNoTicket(t *testing.T) {
	t.Parallel()
	referrers := make(chan string, 8)
	outside := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/page" {
			referrers <- r.Referer()
		}
	}))
	defer outside.Close()
	b, server := newTab(t), servertest.Start(t, servertest.Options{})
	address := outside.URL + "/page"
	root := rootOf(server, shareLink(t, server, "site", map[string]string{
		"index.html": `<meta name=referrer content=unsafe-url><a href=` + address + `>out</a>`,
	}))
	b.open(root)
	b.click("out")
	b.hasTarget(address)
	b.wantValue("location.href", root)
	b.eval("location.href = %q", address)
	servertest.Eventually(t, "both visits", func() bool { return len(referrers) == 2 })
	if got := <-referrers + <-referrers; got != "" {
		t.Errorf("the other site was told %q", got)
	}
}

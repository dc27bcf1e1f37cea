package browser

import (
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

const article = `<!doctype html><meta charset="utf-8"><h1>TITLE</h1>
<div data-dca-content-name="body"><p id="story">The butler of TITLE did it.</p></div>
<div data-dca-content-name="notes" data-dca-scope="staff">A footnote on TITLE.</div>
<script type="module">
import { DcaClient } from 'SERVER/keyturn.js';
window.dca = new DcaClient({
  unlockUrl: 'SERVER/dca/unlock', token: sessionStorage.token, attempts: 1, clientBound: true,
});
window.outcome = await dca.unlockPage().then((items) => items.map((item) => item.name).join(), (error) => error.code);
</script>`

func TestDCAPage(t *testing.T) {
	t.Parallel()
	b := newTab(t)
	dir := t.TempDir()
	site := httptest.NewServer(http.FileServer(http.Dir(filepath.Join(dir, "public"))))
	defer site.Close()
	servertest.Run(t, dir, nil, "dca", "keygen").Want(0)
	server := servertest.Start(t, servertest.Options{Dir: dir, Args: []string{
		"--cors-origin", site.URL,
		"--dca-key", "k1=dca-keys/issuer.pem", "--dca-trust", "news.example=dca-keys/publisher.pub.pem",
		"--dca-delivery", "wrapKey", "--dca-require-proofs",
	}})
	for _, title := range []string{"one", "two"} {
		page := strings.NewReplacer("TITLE", title, "SERVER", server.URL).Replace(article)
		writeFiles(t, dir, map[string]string{"site/" + title + ".html": page})
	}
	// The manifest names an address that must never be asked.
	server.Run("", "dca", "render", "site", "-o", "public", "--domain", "news.example",
		"--scope", "premium", "--placeholder", "Subscribe.",
		"--issuer", "keyturn="+server.URL+"/.well-known/dca-issuers.json",
		"--unlock-url", site.URL+"/elsewhere").Want(0)
	visit := func(url, want string) {
		t.Helper()
		b.open(url)
		b.until("window.outcome")
		if got := b.eval("outcome"); got != want {
			t.Fatalf("%s ended with %q, want %q\n%s", url, got, want, b.eval("document.body.innerText"))
		}
	}

	visit(site.URL+"/one.html", "unauthorized")
	b.see("Subscribe.")
	b.lacks("butler")

	link := server.Run("", "dca", "share", "public/one.html", "--item", "notes",
		"--link", site.URL+"/one.html").Want(0).Stdout
	visit(strings.TrimSpace(link), "notes")
	b.see("A footnote on one.", "Subscribe.")

	visit(strings.Replace(site.URL, "127.0.0.1", insecureHost, 1)+"/one.html", "no_webcrypto")
	b.see("offers no WebCrypto here")

	visit(site.URL+"/two.html", "unauthorized")
	b.eval("sessionStorage.token = %q", server.Token("alice", "client", "", "premium"))
	visit(site.URL+"/one.html", "body")
	b.until("document.querySelector('[data-dca-state=unlocked] #story')?.textContent === 'The butler of one did it.'")
	b.lacks("footnote")

	// Only the wrap key in IndexedDB can open another page without a token.
	b.eval("delete sessionStorage.token")
	visit(site.URL+"/two.html", "body")
	b.see("The butler of two did it.")
	// Signing out must not report success when the browser then drops the change.
	if got := b.eval(`(() => {
		const {clear} = IDBObjectStore.prototype;
		IDBObjectStore.prototype.clear = function () {
			IDBObjectStore.prototype.clear = clear;
			const request = clear.call(this);
			request.addEventListener('success', () => this.transaction.abort());
			return request;
		};
		return dca.forget().then(() => 'succeeded', () => 'failed');
	})()`); got != "failed" {
		t.Errorf("a forget that was rolled back %s", got)
	}
	b.eval("dca.forget()")
	visit(site.URL+"/one.html", "unauthorized")
}

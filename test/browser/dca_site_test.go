package browser

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// A newsSite has the issuer's unlock route on its own origin, as /api/unlock, and keeps a token in a cookie.
type newsSite struct {
	tab
	url    string
	server *servertest.Process
	// articles are rendered fragments. Each has the item body for the scope premium, and "two" has notes for staff.
	articles map[string]string

	mu       sync.Mutex
	requests []map[string]any
}

func newNewsSite(t *testing.T) *newsSite {
	dir, mux := t.TempDir(), http.NewServeMux()
	site := httptest.NewServer(mux)
	t.Cleanup(site.Close)
	servertest.Run(t, dir, nil, "dca", "keygen").Want(0)
	s := &newsSite{tab: newTab(t), url: site.URL, articles: map[string]string{}}
	s.server = servertest.Start(t, servertest.Options{Dir: dir, Args: []string{
		"--memory", "--dca-key", "k1=dca-keys/issuer.pem", "--dca-trust", "news.example=dca-keys/publisher.pub.pem",
		"--dca-cookie", "session", "--cors-origin", "*",
	}})
	const body = `<div data-dca-content-name="body">Story %s.</div>`
	const notes = `<p data-dca-content-name="notes" data-dca-scope="staff">Notes.</p>`
	writeFiles(t, dir, map[string]string{
		"site/one.html": fmt.Sprintf(body, "one"), "site/three.html": fmt.Sprintf(body, "three"),
		"site/two.html": fmt.Sprintf(body, "two") + notes,
	})
	s.server.Run("", "dca", "render", "site", "-o", "public", "--domain", "news.example", "--scope", "premium",
		"--placeholder", "Pay.", "--issuer", "partner=dca-keys/issuer.pub.pem", "--unlock-url", "partner=/paid",
		"--issuer", "own=dca-keys/issuer.pub.pem", "--unlock-url", "own=/api/unlock").Want(0)
	for _, name := range []string{"one", "two", "three"} {
		s.articles[name] = string(must.Get(os.ReadFile(filepath.Join(dir, "public", name+".html"))))
	}

	proxy := httputil.NewSingleHostReverseProxy(must.Get(url.Parse(s.server.URL)))
	mux.Handle("/keyturn.js", proxy)
	mux.HandleFunc("/api/unlock", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		var request map[string]any
		_ = json.Unmarshal(body, &request)
		request["cookie"] = r.Header.Get("Cookie") != ""
		s.mu.Lock()
		s.requests = append(s.requests, request)
		s.mu.Unlock()
		r.URL.Path, r.Body = "/dca/unlock", io.NopCloser(bytes.NewReader(body))
		proxy.ServeHTTP(w, r)
	})
	mux.HandleFunc("/paid", func(w http.ResponseWriter, r *http.Request) {
		http.Error(w, r.FormValue("body"), http.StatusPaymentRequired)
	})
	token := s.server.Token("alice", "client", "", "premium")
	mux.HandleFunc("/sign-in", func(w http.ResponseWriter, r *http.Request) {
		http.SetCookie(w, &http.Cookie{Name: "session", Value: token, HttpOnly: true, SameSite: http.SameSiteLaxMode})
		http.Redirect(w, r, "/", http.StatusSeeOther)
	})
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `<!doctype html><head><script type="module">
			import { DcaClient } from '/keyturn.js';
			window.client = (options) => new DcaClient({ unlockUrl: '/api/unlock', sendCookies: true, ...options });
			window.shown = () => Array.from(document.querySelectorAll('[data-dca-content-name]'),
				(e) => (e.dataset.dcaState ?? 'new') + ':' + e.firstChild.textContent).join(' ');
			</script></head><body>`)
	})
	return s
}

func (s *newsSite) visit(path string) {
	s.t.Helper()
	s.open(s.url + path)
	s.until("window.client")
}

// html expands {one} to that article, {one.text} to its elements and {one.manifest} to its manifest.
func (s *newsSite) html(layout string) string {
	for name, article := range s.articles {
		at := strings.Index(article, "<script")
		layout = strings.NewReplacer("{"+name+"}", article, "{"+name+".text}", article[:at],
			"{"+name+".manifest}", article[at:]).Replace(layout)
	}
	return layout
}

// unlock lays out the page, unlocks it with a client of those options, and checks the outcome and what is shown.
func (s *newsSite) unlock(layout, options, want string) {
	s.t.Helper()
	s.eval("document.body.innerHTML = %q", s.html(layout))
	outcome := s.eval("client(%s).unlockPage().then((items) => items.length, (error) => error.code)", options)
	if got := outcome + " " + s.eval("shown()"); got != want {
		s.t.Errorf("%s with %s:\n got %s\nwant %s", layout, options, got, want)
	}
}

func (s *newsSite) want(expression, want string) {
	s.t.Helper()
	if got := s.eval("%s", expression); got != want {
		s.t.Errorf("%.200s is %q, want %q", expression, got, want)
	}
}

// sent insists on that many unlock requests since the last call, and returns them.
func (s *newsSite) sent(want int) (requests []map[string]any) {
	s.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if requests, s.requests = s.requests, nil; len(requests) != want {
		s.t.Fatalf("%d unlock requests were sent, want %d", len(requests), want)
	}
	return requests
}

func TestDCACookie(t *testing.T) {
	t.Parallel()
	s := newNewsSite(t)
	s.visit("/")
	s.unlock("{one}", "", "unauthorized locked:Pay.")
	s.visit("/sign-in")
	s.unlock("{one}", "{sendCookies: false}", "unauthorized locked:Pay.")
	s.unlock(`<base href="`+s.server.URL+`/">{one}`, "", "1 unlocked:Story one.")
	request := s.sent(3)[2]
	s.want(fmt.Sprintf("(async () => client({unlockUrl: %q}))().catch((error) => error.code)",
		s.server.URL+"/dca/unlock"), "bad_request")

	// Another port is the same site, so the browser attaches even a SameSite cookie.
	sibling := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "<!doctype html>")
	}))
	defer sibling.Close()
	s.open(sibling.URL)
	s.eval("fetch(%q, {method: 'POST', mode: 'no-cors', credentials: 'include', body: %q})",
		s.url+"/api/unlock", must.Get(json.Marshal(request)))
	if s.sent(1)[0]["cookie"] != true {
		t.Error("the sibling's request had no cookie, so it shows nothing")
	}
	// The sibling cannot read its answer, but the issuer has counted it.
	metrics := s.server.Call("GET", "/metrics", operator, nil).Want(200).Body
	for line := range strings.Lines(metrics) {
		if strings.Contains(line, "/dca/unlock") && strings.Contains(line, `"401"`) && strings.HasSuffix(line, " 3\n") {
			return
		}
	}
	t.Errorf("the sibling's request was not the third to be refused:\n%s", metrics)
}

func TestDCAArticlesOnOnePage(t *testing.T) {
	t.Parallel()
	s := newNewsSite(t)
	s.visit("/sign-in")
	const (
		both   = "2 unlocked:Story one. unlocked:Story three."
		broken = `<script type="application/json" class="dca-manifest">{</script>`
	)
	for layout, want := range map[string]string{
		"<article>{one}</article><article>{three}</article>": both,
		"{one}{three}": both,
		"{one.manifest}{one.text}{three.manifest}{three.text}":       both,
		"{one.manifest}{three.manifest}<main>{one.text}{three.text}": both,
		"{one.text}<aside>{three}</aside>{one.manifest}":             both,
		"<div>{one.text}<p>{one.manifest}</div><div>{three}</div>":   both,
		"{one}{two}": "2 unlocked:Story one. unlocked:Story two. locked:Pay.",
		"<div>{one}</div><div>{three}</div>{two.text}": both + " locked:Pay. locked:Pay.",
		"{one.text}{one}{three}":                       "2 locked:Pay. locked:Pay. locked:Pay.",
		"{one.text}" + broken + "{three}":              "1 failed:Pay. unlocked:Story three.",
		"{one.text}":                                   "no_manifest failed:Pay.",
	} {
		s.unlock(layout, "", want)
	}
}

func TestDCAOneArticleHasTheWholePage(t *testing.T) {
	t.Parallel()
	s := newNewsSite(t)
	link := s.server.Run("", "dca", "share", "public/three.html", "--link", s.url+"/").Want(0).Stdout
	s.visit(strings.TrimPrefix(strings.TrimSpace(link), s.url))
	s.unlock("{one}", "{hasAccess: () => false}", "forbidden locked:Pay.")
	s.unlock("{one}", "", "not_found locked:Pay.")
	if s.sent(1)[0]["shareToken"] == nil {
		t.Error("the issuer was not left to judge the share token")
	}

	s.visit("/sign-in")
	const stray = `<p data-dca-content-name="stray">Pay.</p>`
	s.unlock("<main>{one}</main><aside>{one.text}</aside>", "", "1 unlocked:Story one. unlocked:Story one.")
	s.unlock("{one.manifest}{one}", "", "1 unlocked:Story one.")
	s.sent(2)
	s.unlock("{one}"+stray, "{issuer: 'own', unlockUrl: '/'}", "unavailable failed:Pay. failed:Pay.")
	s.unlock("{one}"+stray, "{paywall: () => document.body.replaceChildren()}", "1 unlocked:Story one. locked:Pay.")

	meanwhile := func(layout string) string {
		return fmt.Sprintf("{token() { document.body.innerHTML = %q; }}", s.html(layout))
	}
	s.unlock("{one}", meanwhile("{one}"), "1 unlocked:Story one.")
	s.unlock("{one}", meanwhile("{three}"), "1 new:Pay.")
}

func TestDCAObserve(t *testing.T) {
	t.Parallel()
	s := newNewsSite(t)
	s.visit("/sign-in")
	add := func(layout, want string) {
		t.Helper()
		s.eval("document.body.insertAdjacentHTML('beforeend', %q)", s.html(layout))
		s.until("shown() === %q", want)
	}
	add("{one}", "new:Pay.")
	s.eval("(window.dca = client()).unlockPage()")
	add("<div>{two}</div>", "unlocked:Story one. new:Pay. new:Pay.")
	s.eval("window.stop = dca.observe()")
	const two = "unlocked:Story one. unlocked:Story two. locked:Pay."
	s.until("shown() === %q", two)
	// An element that comes before its manifest gets no neighbour's text meanwhile.
	add("{three.text}", two+" new:Pay.")
	add("{three.manifest}", two+" unlocked:Story three.")
	s.sent(3)

	// A router keeps the element and swaps the manifest's text.
	s.eval("document.body.innerHTML = %q", s.html("{one}"))
	s.until("shown() === 'unlocked:Story one.'")
	s.eval("document.querySelector('.dca-manifest').textContent = %q.replace(/<.*?>/g, '')", s.html("{three.manifest}"))
	s.until("shown() === 'unlocked:Story three.'")
	s.sent(2)

	s.eval("stop()")
	add("<div>{two}</div><div id=last>{one}</div>", "unlocked:Story three. new:Pay. new:Pay. new:Pay.")
	s.eval("dca.unlockPage({root: last})")
	s.want("shown()", "unlocked:Story three. new:Pay. new:Pay. unlocked:Story one.")
	s.sent(1)
}

func TestDCAHooks(t *testing.T) {
	t.Parallel()
	s := newNewsSite(t)
	const paywall = `paywall: ({domain, resourceId, elements}) =>
		(window.walls ??= []).push([domain, resourceId, ...elements.map((e) => e.dataset.dcaContentName)].join(' '))`
	wantWalls := func(want string) {
		t.Helper()
		s.want("(window.walls ?? []).splice(0).sort()", want)
	}
	s.visit("/")
	s.unlock("{two}", "{"+paywall+"}", "unauthorized locked:Pay. locked:Pay.")
	wantWalls("news.example two.html body notes")
	s.unlock("{one}", "{unlockUrl: 'paid', "+paywall+"}", "forbidden locked:Pay.")
	s.unlock("{three}", `{issuer: 'partner', unlockUrl: '/paid?body={"error":{"code":"pay"}}', `+paywall+"}",
		"pay locked:Pay.")
	wantWalls("news.example one.html body,news.example three.html body")
	s.unlock("{one}", "{issuer: 'own', unlockUrl: '/', "+paywall+"}", "unavailable failed:Pay.")
	wantWalls("")
	s.sent(1)

	// A share link passes the page's own check, for its article alone.
	link := s.server.Run("", "dca", "share", "public/three.html", "--link", s.url+"/").Want(0).Stdout
	s.visit(strings.TrimPrefix(strings.TrimSpace(link), s.url))
	s.unlock("{one}{three}", "{hasAccess: () => false}", "1 locked:Pay. unlocked:Story three.")
	s.sent(1)

	s.visit("/sign-in")
	s.unlock("{one}{two}", "{hasAccess: async ({resourceId}) => resourceId === 'two.html', "+paywall+"}",
		"1 locked:Pay. unlocked:Story two. locked:Pay.")
	wantWalls("news.example one.html body,news.example two.html notes")
	s.unlock("{one}", "{hasAccess() { throw Object.assign(new Error('no'), {code: 'own'}); }}", "own failed:Pay.")
	s.sent(1)

	s.unlock("{one}", "{extraFields: {plan: 'day', keys: [], shareToken: 'x'}}", "1 unlocked:Story one.")
	s.unlock("{one}", "{extraFields: async ({resourceId}) => ({plan: resourceId})}", "1 unlocked:Story one.")
	if sent := s.sent(2); sent[0]["plan"] != "day" || sent[0]["shareToken"] != nil || sent[1]["plan"] != "one.html" {
		t.Errorf("the requests were %v", sent)
	}
}

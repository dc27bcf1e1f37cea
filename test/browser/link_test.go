package browser

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

const deadLink = "This link is not available, so ask its sender if you need it."

func linkIn(t *testing.T, result servertest.Result) string {
	t.Helper()
	var shared struct{ Links []struct{ URL string } }
	must.Succeed(t, json.Unmarshal([]byte(result.Want(0).Stdout), &shared))
	return shared.Links[0].URL
}

// shareLink has maria share files with ann, and returns ann's link.
func shareLink(t *testing.T, server *servertest.Process, id string, files map[string]string, flags ...string) string {
	t.Helper()
	dir := t.TempDir()
	writeFiles(t, dir, files)
	args := append([]string{"share", dir, "--id", id, "--with", "ann@a.example", "--json"}, flags...)
	return linkIn(t, server.Run(server.Token("maria", "admin", ""), args...))
}

var report = map[string]string{
	"README.md": "# Third quarter\n\nRevenue grew by **12%**, led by the north. Costs stayed level, so the margin is " +
		"the best of the year.\n\n![Revenue by month](revenue.svg)\n\n## By region\n\n" +
		"| Region | Revenue | Change |\n|---|--:|--:|\n| North | 1,240,000 | +19% |\n| South | 860,000 | +4% |\n\n" +
		"> The [full figures](figures.csv) are not audited yet.\n",
	"revenue.svg": `<svg xmlns="http://www.w3.org/2000/svg" width="700" height="150" viewBox="0 0 700 150">` +
		`<path d="M40 150V95M130 150V85M220 150V90M310 150V70M400 150V62M490 150V40M580 150V28M670 150V8" ` +
		`stroke="#5470ea" stroke-width="56"/></svg>`,
	"figures.csv":      "Region,Month,Revenue,Note\nNorth,July,\"390,000\",New office\nSouth,July,\"281,500\",\n",
	"board-letter.pdf": samplePDF,
}

func TestLinkJourney(t *testing.T) {
	t.Parallel()
	for name, width := range map[string]int64{"desktop": 1280, "phone": 375} {
		t.Run(name, func(t *testing.T) {
			b := newTab(t)
			server := servertest.Start(t, servertest.Options{})
			link := shareLink(t, server, "q3-report", report, "--expires", "2099-01-15T12:00:00Z")
			look := func(view string) {
				b.inspect(view)
				run(b, chromedp.EmulateViewport(width, 740))
			}
			wantReaders := func(want int) {
				var page api.ReaderPage
				server.Call("GET", "/rcp/readers?prefix=q3-report", operator, nil).Want(200).Decode(&page)
				if len(page.Readers) != want {
					t.Errorf("the readers are %+v, want %d", page.Readers, want)
				}
			}

			b.open(link + ".") // as at the end of a sentence
			b.see("q3-report", "maria", "ann@a.example", "Jan 2099")
			b.wantValue("[location.href, sessionStorage.length, localStorage.length]", server.URL+"/s,0,0")
			look("link-cover")
			wantReaders(0)
			b.wantValue("document.activeElement.textContent", "Open")
			run(b, chromedp.KeyEvent("\r"))
			b.see("Revenue grew by 12%", "Shared by maria · Available until")
			b.until("document.querySelector('article img').naturalWidth")
			look("link-markdown")
			wantReaders(1)

			b.click("full figures")
			b.see("North\tJuly\t390,000")
			look("link-table")
			run(b, chromedp.Reload())
			b.see("North\tJuly\t390,000")
			b.eval("history.back()")
			b.see("Revenue grew")

			saved := b.downloads()
			b.click("Save")
			servertest.Eventually(t, "the download", func() bool {
				got, _ := os.ReadFile(filepath.Join(saved, "README.md"))
				return string(got) == report["README.md"]
			})
			checkSaveAll(b, "q3-report.zip", report)

			server.Run(operator, "unshare", "--workbook", "q3-report", "--with", "ann@a.example").Want(0)
			b.click("Next file")
			b.see(deadLink)
			b.wantValue("document.body.innerText.trim()", deadLink)
			look("link-dead")
		})
	}
}

func TestLinkFollowsWhatHappensInMidRead(t *testing.T) {
	t.Parallel()
	b, server := newTab(t), servertest.Start(t, servertest.Options{})
	files := map[string]string{"a.txt": "first", "b.txt": "second", "c.svg": square(9)}
	b.open(shareLink(t, server, "memo", files))
	b.click("Open")
	b.see("first")

	files["b.txt"] = "second, corrected"
	shareLink(t, server, "memo", files)
	b.click("b.txt")
	b.see("A new edition has replaced")
	b.inspect("link-new-edition")
	b.click("Open")
	b.see("second, corrected")

	// The image asks again by itself, as a player does when it seeks.
	b.click("Next file")
	b.until("document.querySelector('.shown img').naturalWidth")
	server.Run(operator, "suspend", "--workbook", "memo").Want(0)
	b.eval("document.querySelector('.shown img').src += '?again'")
	b.see(deadLink)

	server.Run(operator, "resume", "--workbook", "memo").Want(0)
	run(b, chromedp.Reload())
	b.shows("c.svg")
	server.Call("DELETE", "/rcp/keys?prefix=memo", operator, nil).Want(200)
	b.click("Save")
	b.see(deadLink)
}

func TestLinkThatIsDeadDiffersFromAServerThatIsDown(t *testing.T) {
	t.Parallel()
	b := newTab(t)
	server := servertest.Start(t, servertest.Options{})
	files := map[string]string{"a.txt": "first"}
	suspended, good := shareLink(t, server, "paused", files), shareLink(t, server, "good", files, "--max-opens", "1")
	server.Run(operator, "suspend", "--workbook", "paused").Want(0)
	for _, dead := range []string{suspended, good[:len(good)-5]} {
		b.open(good) // in the same tab, where only the fragment changes
		b.see("Opens left\n1")
		b.eval("location.href = %q", dead)
		b.see(deadLink)
		b.wantValue("[document.title, document.body.innerText.trim()]", "Shared with you,"+deadLink)
		b.open("about:blank")
	}
	b.open(server.URL + "/s")
	b.see("not a whole link")
	b.open("about:blank")

	b.open(good)
	b.click("Open")
	b.see("first")
	run(b, chromedp.Reload())
	b.click("Open") // A counted open is never begun without a click.
	b.see("first")
	run(b, chromedp.Reload())
	b.see("Opens left")
	server.Stop()
	b.click("Open")
	b.see("The server cannot be reached just now", "Try again")
}

func TestLinkPageIsShutInAndHoldsNoDecryption(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options{})
	header := server.Call(http.MethodGet, "/s", "", nil).Want(200).Header
	wantText(t, header.Get("Content-Security-Policy"), "frame-ancestors 'none'")
	wantText(t, header.Get("Content-Security-Policy"), "script-src 'self';")
	wantText(t, header.Get("Referrer-Policy"), "no-referrer")
	wantText(t, header.Get("X-Robots-Tag"), "noindex")
	script := server.Call(http.MethodGet, "/reader/app.js", "", nil).Want(200).Body
	for _, word := range []string{"AES-GCM", "importKey", "/rcp/"} {
		if strings.Contains(script, word) {
			t.Errorf("the script holds %q", word)
		}
	}

	b := newTab(t)
	files := map[string]string{"index.html": probe + `<a href="b.html">b</a>`, "b.html": "b"}
	b.open(shareLink(t, server, "site", files))
	b.click("Open")
	b.inPage(`origin === 'null' && !(document.referrer + location + JSON.stringify(history.state)).includes('ktl_')`)
	b.inPage(`(() => { try { parent.history.state } catch { return true } })()`)

	server.Run(operator, "unshare", "--workbook", "site", "--with", "ann@a.example").Want(0)
	// On a slow machine the check after the first page may have taken the frame away already.
	b.eval(`frames[0]?.postMessage({ask: 'document.links[0].click()'}, '*', [new MessageChannel().port1])`)
	b.see(deadLink)
}

func TestMailedPageTakesALink(t *testing.T) {
	t.Parallel()
	b := newTab(t)
	server := startForFiles(t)
	page := sealPage(t, server, "memo", map[string]string{"a.txt": "first"})
	link := linkIn(t, server.Run(operator, "share", "--workbook", "memo", "--with", "ann@a.example", "--json"))
	b.open(link)
	b.see("The files were sent to you separately", "Copy the link")
	b.inspect("link-not-hosted")

	b.open(page)
	b.inspect("page-sealed")
	b.enterToken(strings.Replace(link, server.URL, "https://other.example", 1))
	b.see("This link is not for " + server.URL)
	b.enterToken(server.URL + "/s")
	b.see("cut short")
	b.enterToken("<" + link + ">")
	b.see("Unlocked 1 file", "first", "Shared by")
}

func TestMemberSignsInToRead(t *testing.T) {
	s := startSite(t, "--oidc-client-id", "keyturn")
	address, wait := servertest.StartLogin(t, s.home, nil, s.server, "--ca-file", s.ca)
	s.open(address)
	s.approve("ann")
	wait().Want(0)
	writeFiles(t, s.home, map[string]string{"plan/a.txt": "for members"})
	s.keyturn("share", "plan", "--id", "plan", "--with", "outsider").Want(0)

	page := strings.TrimSuffix(s.console, "console") + "s?workbook="
	member := site{tab: newTab(t, chromedp.IgnoreCertErrors)}
	member.open(page + "plan")
	member.see(providerButton)
	member.inspect("link-sign-in")
	member.click(providerButton)
	member.approve("bob")
	member.click("Open")
	member.see("for members", "Shared by ann")
	member.wantValue("[location.href, sessionStorage.length]", page+"plan,0")
}

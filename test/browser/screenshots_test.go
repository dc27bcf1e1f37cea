package browser

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/epoch/player"
)

var screenshots = flag.String("screenshots", "", "save a picture of every view in this `folder`")

type look struct {
	name, scheme  string
	width, height int64
}

var looks = []look{{"light", "light", 1280, 800}, {"dark", "dark", 1280, 800}, {"phone", "light", 375, 740}}

// inspect checks that what is shown fits a phone, and takes its pictures if asked to.
func (b tab) inspect(view string) {
	b.t.Helper()
	b.until("!(document.querySelector('dialog[open]') ?? document).querySelector('[aria-busy], .loading')")
	for _, l := range looks {
		if *screenshots == "" && l.name != "phone" {
			continue
		}
		run(b, chromedp.EmulateViewport(l.width, l.height))
		// The page gets its new width with its next frame, and a field may lose the focus then.
		b.eval("new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)))")
		if over := b.eval("Math.max(0, document.documentElement.scrollWidth - innerWidth)"); over != "0" {
			b.t.Errorf("%s is %s pixels too wide for %d", view, over, l.width)
		}
		if *screenshots == "" {
			continue
		}
		media := emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: l.scheme}},
		}
		if _, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, media); err != nil {
			b.t.Fatal(err)
		}
		path := filepath.Join(*screenshots, view+"-"+l.name+".png")
		if err := os.WriteFile(path, run(b, chromedp.CaptureScreenshot()), 0o600); err != nil {
			b.t.Fatal(err)
		}
	}
}

func TestEveryViewFitsAPhone(t *testing.T) {
	t.Parallel()
	b := newTab(t)
	server := startForFiles(t, "--quic-listen", "127.0.0.1:0")
	visit := func(view string, clicks ...string) {
		t.Helper()
		for _, name := range clicks {
			b.click(name)
		}
		b.until("location.hash === '' || " +
			"document.querySelector('nav [aria-current]').hash === location.hash.split('?')[0]")
		b.inspect(view)
	}
	b.open(server.URL + "/console")
	visit("sign-in")
	b.signIn(server.URL, operator)
	visit("empty")
	visit("empty-streams", "Streams")

	page, alice := populate(t, server)
	visit("overview", "Overview")
	visit("workbooks", "Workbooks")
	b.click("old-pricing")
	b.see("This workbook is revoked")
	visit("revoked")
	b.click("Workbooks")
	b.click("shop")
	b.click("Edition 2 · 4 keys")
	visit("workbook", "All editions")
	visit("policy", "Edit the policy of data/prices.csv")
	b.click("Cancel")
	b.click("Edit workbook policy")
	b.see("Give all exactly this list")
	visit("policies")
	b.click("Cancel")
	visit("readers", "Readers")
	b.click("Keys")
	b.click("Edition 2 · 4 keys")
	b.click("Suspend edition 2")
	b.see("until you resume")
	visit("suspend")
	b.click("Suspend")
	b.see("This edition is suspended")
	visit("suspended")
	b.click("All editions")
	b.click("Revoke workbook")
	b.see("will go dark")
	visit("revoke")
	visit("access", "Cancel", "Access")
	visit("new-token", "New token")
	visit("audit", "Cancel", "Audit")
	visit("keysets", "Keysets")
	b.see("Scheduled", "Active now", "Has sealed events")
	openStream(t, server, alice)
	visit("streams", "Streams")
	b.see("1 open stream", "alice")
	b.click("Close a stream of alice")
	b.click("Close stream")
	b.toasted("Closed a stream of alice")

	b.open(page)
	b.see("Access token")
	b.inspect("page-locked")
	b.enterToken(alice)
	b.click("data/prices.csv")
	b.see("café")
	b.inspect("page-open")
}

// populate gives a server a little of everything, and returns a sealed page and its reader's token.
func populate(t *testing.T, server *servertest.Process) (page, alice string) {
	alice, bob := server.Token("alice", "client", "", "premium"), server.Token("bob", "client", "")
	engine := server.Token("build-pipeline", "engine", "acme")
	server.Call("PUT", "/admin/blocks/mallory", operator, nil).Want(204)
	did := strings.TrimSpace(server.Run("", "identity", "new", "-o", "alice.key").Want(0).Stdout)
	files := map[string]string{
		"index.html": `<body style="font: 17px/1.6 sans-serif; margin: 8%"><h1>Spring catalogue</h1>` +
			`<p>Prices are for subscribers.`,
		"data/prices.csv": "item,price\ncafé,3.50\n", "data/vfs.sqlite": "SQLite format 3\x00",
		"data/suppliers.json": "[]",
	}
	page = sealPage(t, server, "shop", files, "--gate", "data", "--scope", "premium")
	sealPage(t, server, "shop", files, "--to", did)
	server.Put(operator, escrow.KeyID("shop", "data/trial.csv"),
		`{"users":["alice","bob"],"max_releases":3,"expires_at":"2099-01-01T00:00:00Z"}`)
	for i, name := range []string{
		"annual-report", "board-minutes", "field-manual", "old-pricing", strings.Repeat("long-name", 12),
	} {
		for j := range i + 1 {
			server.Put(engine, escrow.KeyID(name, fmt.Sprint("part-", j)), "")
		}
	}
	server.Call("DELETE", "/rcp/keys?prefix=old-pricing", operator, nil).Want(200)
	for _, token := range []string{alice, alice, "", alice, bob, alice} {
		server.Call("POST", servertest.KeyPath(escrow.KeyID("shop", "data/prices.csv")), token, nil)
	}
	server.Call("POST", "/events", operator,
		`{"uuid":"0b8f6c1e-51d4-4f0a-9c57-3f2f0d6a7e11","created_at":1600000000}`).Want(201)
	server.Run(operator, "keyset", "add", "second", "--active-from", "2025-01-01").Want(0)
	server.Run(operator, "keyset", "add", "third", "--active-from", "2099-01-01").Want(0)
	return page, alice
}

func openStream(t *testing.T, server *servertest.Process, token string) {
	endpoint, err := player.Discover(t.Context(), http.DefaultClient, server.URL)
	if err != nil {
		t.Fatal(err)
	}
	device, err := player.Dial(t.Context(), player.Config{
		Endpoint: endpoint, Token: func(context.Context) (string, error) { return token, nil },
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = device.Close() })
}

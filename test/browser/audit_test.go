package browser

import (
	"strings"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

func TestAnOpenByLinkIsOneAuditRow(t *testing.T) {
	t.Parallel()
	b, server := newTab(t), servertest.Start(t, servertest.Options{})
	files := map[string]string{"a.txt": "a", "b.txt": "b", "c.txt": "c"}
	link := shareLink(t, server, "memo", files)
	wantServed(t, server, link, files)
	wantServed(t, server, link, map[string]string{"b.txt": "b"})

	b.signIn(server.URL, operator)
	b.click("Audit")
	b.see("Showing")
	b.lacks("ticket.key")
	b.inspect("audit-link")
	b.wantValue(`[...document.querySelectorAll('tbody tr')].filter((row) => row.cells[0].textContent === 'Open')
		.map((row) => row.cells[1].innerText.replace(/\s+/g, ' ').trim())`, "memo 2 requests,memo 4 requests")
}

func TestTheConsoleTellsWhatHappenedInPlainWords(t *testing.T) {
	t.Parallel()
	b := newTab(t)
	server := startForFiles(t)
	files := map[string]string{"a.txt": "a", "b.txt": "b", "c.txt": "c"}
	page := sealPage(t, server, "shop", files, "--track-readers")
	alice, bob := server.Token("alice", "client", ""), server.Token("bob", "client", "")
	server.Run(alice, "open", strings.TrimPrefix(page, "file://"), "-o", "out").Want(0)
	for name := range files {
		server.Call("POST", servertest.KeyPath(escrow.KeyID("shop", name)), bob, nil).Want(200)
	}
	server.Run(operator, "token", "revoke", bob).Want(0)
	server.Run(bob, "open", strings.TrimPrefix(page, "file://"), "-o", "refused").Want(3)

	b.signIn(server.URL, operator)
	b.click("Audit")
	b.see("Showing")
	got := b.eval(`[...document.querySelectorAll('tbody tr')].filter((row) => row.cells[0].innerText === 'Open')
		.map((row) => [1, 2, 3].map((i) => row.cells[i].innerText).join(' ').replace(/default\S* · \S+/, '')
		.replace(/\s+/g, ' ').trim()).join('; ')`)
	want := "bob Refused The token was revoked; shop 3 files bob Released; shop 3 files alice Released"
	if got != want {
		t.Errorf("the opens are shown as %s", got)
	}
	for _, view := range []string{"Workbooks", "shop"} {
		b.click(view)
		b.see("State", "held")
		b.lacks("Lane")
		b.lacks("raw")
	}
}

package test

import (
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

func TestExplainingALink(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, servertest.Options{})
	admin, engine := s.Token("boss", "admin", "acme"), s.Token("builder", "engine", "acme")
	s.Host(engine, "q3", `{"max_opens":1}`, map[string]string{"a.txt": "a"})
	link := s.Link(engine, "q3", "ann")
	run := func(line string) servertest.Result { return s.Run(admin, strings.Fields(line)...).Want(0) }
	const explain = "policy explain --workbook q3 --user ann"
	after := func(change, answer string) {
		t.Helper()
		if change != "" {
			run(change)
		}
		diskSays(t, run(explain+" --link").Stdout, answer)
		if _, opened := s.OpenShare(link, ""); (opened.Status == 200) != strings.HasPrefix(answer, "granted") {
			t.Errorf("after %q, the link got %d", change, opened.Status)
		}
	}
	after("", "granted: the link of ann")
	diskSays(t, run(explain).Stderr, "add --link")
	diskSays(t, run("policy explain --workbook q3 --user Ann --link").Stdout, "no link was made")
	if blocked := run("user block ann"); strings.Contains(blocked.Stderr, "did you mean") {
		t.Errorf("a block of a link's reader: %s", blocked.Stderr)
	}
	after("", "refused (blocked)")
	run("user unblock ann")
	after("policy set --workbook q3 --max-opens 0", "every open")
	after("policy set --workbook q3 --max-opens 1 --user ann", "the engine that made the link")
	link = s.Link(admin, "q3", "ann")
	after("", "granted")
	after("unshare --workbook q3 --with ann", "ended by keyturn unshare")
	s.Run(s.Token("eve", "admin", "other"), strings.Fields("policy explain q3:YS50eHQ --user ann --link")...).Want(3)
}

//go:build compat

package compat

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// A question is a listing or a decision that changes nothing. Its answer is "" if the server gave none.
type question struct {
	name string
	ask  func(*node) string
	// slow says that it runs a command.
	slow bool
}

// An answerSet has the answer to each question, by its name.
type answerSet map[string]string

// varying matches what today's server may say differently.
var varying = regexp.MustCompile(strings.Join([]string{
	`,"counted_at":"[^"]*"`,
	// This member is new.
	`"suspended":0,`,
	// An admin is now told that a key was revoked.
	`"reason":"(revoked|unknown_key)"`,
	// The console listed "shop~2~3" as an edition of a workbook "shop~2", though revoking "shop" takes it too.
	`\{"name":"(big|shop)(~2)?",[^}]*\},?`,
}, "|"))

// lastChange matches the time of a workbook's last change, which a restore may move on by some nanoseconds.
var lastChange = regexp.MustCompile(`("revoked":\d+,"updated_at":"[^".]*)[^"]*`)

func (d *oldData) call(user, method, path string, body any) question {
	token := d.tokens[user]
	if user == "operator" {
		token = operator
	}
	name := fmt.Sprintf("%s %s %s %.200s", user, method, path, fmt.Sprint(body))
	return question{name: name, ask: func(n *node) string {
		var pages strings.Builder
		for next := path; ; {
			answer, err := n.Try(method, next, token, body)
			if err != nil || answer.Status == http.StatusServiceUnavailable {
				return ""
			}
			text := answer.Body
			if strings.HasPrefix(path, "/admin/") || strings.HasSuffix(path, "/explain") {
				text = lastChange.ReplaceAllString(varying.ReplaceAllString(text, ""), "$1")
			}
			fmt.Fprintln(&pages, answer.Status, text)
			var page struct{ Next string }
			if json.Unmarshal([]byte(answer.Body), &page) != nil || page.Next == "" {
				return pages.String()
			}
			next = path + "&after=" + url.QueryEscape(page.Next)
		}
	}}
}

func (d *oldData) command(args ...string) question {
	return question{name: strings.Join(args, " "), slow: true, ask: func(n *node) string {
		const unavailable = 5
		stdout, _, status := n.try(d.released, args...)
		if status == unavailable {
			return ""
		}
		return fmt.Sprint(status, " ", stdout)
	}}
}

func (d *oldData) newQuestions() (list []question) {
	get := func(user, path string) { list = append(list, d.call(user, http.MethodGet, path, nil)) }
	post := func(user, path string, body object) { list = append(list, d.call(user, http.MethodPost, path, body)) }
	get("operator", "/rcp/keys?limit=1000")
	for _, user := range []string{"operator", "admin", "rival"} {
		get(user, "/admin/workbooks?limit=100")
		for _, path := range []string{"/admin/tokens", "/admin/blocks", "/blobs"} {
			get(user, path+"?limit=5")
		}
	}
	get("operator", "/admin/keysets")
	get("rival", "/rcp/keys?limit=2")
	for _, prefix := range d.prefixes() {
		query, keys := "?prefix="+url.QueryEscape(prefix), d.keys[prefix]
		get("engine", "/rcp/editions"+query)
		get("operator", "/admin/editions"+query)
		if len(keys) < large {
			get("operator", "/admin/paths"+query+"&limit=100")
			get("admin", "/rcp/keys"+query+"&limit=100")
		}
		if len(keys) == 0 {
			continue
		}
		if prefix == "counted" { // a release would use one up
			for _, k := range keys[:4] {
				post("admin", "/rcp/keys/explain", object{"key_id": k.ID, "user_id": "ann"})
			}
			continue
		}
		post("operator", "/rcp/keys/explain", object{"key_id": keys[0].ID, "user_id": "bob", "tenant_id": "acme"})
		post("ann", "/rcp/keys/release", object{"key_ids": ids(keys)})
		for _, user := range []string{"bob", "cat", "zed", "blocked"} {
			post(user, "/rcp/keys/release", object{"key_ids": ids(keys[:min(len(keys), 10)])})
		}
	}
	for _, did := range d.dids {
		post("ann", "/rcp/keys/release", object{"did": did, "key_ids": ids(d.keys["wrapped"])})
	}
	for i, name := range []string{"live", "gone"} {
		list = append(list, d.command("event", "open", name+".sealed", "-o", "-"),
			d.command("blob", "play", d.blobs[i], "--origin", "blobs", "-o", "-"),
			d.command("dca", "unlock", name+".html", "--token-file", "ann.token", "--no-cache"))
	}
	return append(list, d.command("event", "open", "late.sealed", "-o", "-"))
}

func (d *oldData) ask(n *node) answerSet {
	answers := answerSet{}
	for _, q := range d.questions {
		servertest.Eventually(n.T, "an answer to "+q.name, func() bool {
			answers[q.name] = q.ask(n)
			return answers[q.name] != ""
		})
	}
	return answers
}

// wantAnswers fails the test unless the node answers every question as the released binary did.
func (d *oldData) wantAnswers(n *node, when string, want answerSet) {
	n.T.Helper()
	for name, got := range d.ask(n) {
		if got != want[name] {
			n.T.Errorf("%s, %s: %s", when, name, difference(got, want[name]))
		}
	}
}

func difference(got, want string) string {
	same := 0
	for same < min(len(got), len(want)) && got[same] == want[same] {
		same++
	}
	from := max(0, same-200)
	return fmt.Sprintf("from byte %d on\n got %.400s\nwant %.400s", from, got[from:], want[from:])
}

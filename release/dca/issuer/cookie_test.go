package issuer_test

import (
	"bytes"
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/dca/issuer"
)

// send makes a request with the given "Name: value" headers.
func (s *site) send(method, path string, body any, headers ...string) servertest.Response {
	encoded := bytes.NewReader(must.Get(json.Marshal(body)))
	request := must.Get(http.NewRequestWithContext(s.T.Context(), method, s.URL+path, encoded))
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Add(name, value)
	}
	return must.Get(s.Send(request))
}

const fromOwnPage = "Sec-Fetch-Site: same-origin"

func TestCookieCountsOnlyFromTheSameOrigin(t *testing.T) {
	s := newSite(t, issuer.Options{Cookie: "session"})
	request, cookie := requestFor(render(s.publisher, "a")), "Cookie: theme=dark; session="+s.alice
	bob := s.Token("bob", "client", "")
	for name, c := range map[string]struct {
		want    int
		headers []string
	}{
		"its own page":             {200, []string{cookie, fromOwnPage}},
		"behind a proxy":           {200, []string{cookie, fromOwnPage, "Origin: https://news.example"}},
		"an older browser":         {200, []string{cookie, "Origin: https" + s.URL[len("http"):]}},
		"a plain HTTP page":        {401, []string{cookie, "Origin: " + s.URL}},
		"another site":             {401, []string{cookie, "Sec-Fetch-Site: cross-site", "Origin: " + s.URL}},
		"a sibling host":           {401, []string{cookie, "Sec-Fetch-Site: same-site"}},
		"no page":                  {401, []string{cookie, "Sec-Fetch-Site: none"}},
		"another origin":           {401, []string{cookie, "Origin: https://other.example"}},
		"another port":             {401, []string{cookie, "Origin: https://127.0.0.1"}},
		"a sandboxed frame":        {401, []string{cookie, "Origin: null"}},
		"no word of its origin":    {401, []string{cookie}},
		"another cookie":           {401, []string{"Cookie: Session=" + s.alice, fromOwnPage}},
		"two cookies":              {401, []string{cookie + "; session=" + bob, fromOwnPage}},
		"no token in the cookie":   {401, []string{"Cookie: session=abc", fromOwnPage}},
		"a bad header comes first": {401, []string{cookie, fromOwnPage, "Authorization: Bearer abc"}},
		"a header comes first":     {404, []string{cookie, fromOwnPage, "Authorization: Bearer " + bob}},
		"a proxy's own password":   {200, []string{cookie, fromOwnPage, "Authorization: Basic YTpi"}},
	} {
		if got := s.send("POST", unlockPath, request, c.headers...); got.Status != c.want {
			t.Errorf("%s: status %d, want %d", name, got.Status, c.want)
		}
	}
	s.Call("PUT", "/admin/blocks/alice", operator, nil).Want(204)
	s.send("POST", unlockPath, request, cookie, fromOwnPage).Want(401)
}

func TestCookieIsOffByDefault(t *testing.T) {
	s := newSite(t, issuer.Options{})
	s.send("POST", unlockPath, requestFor(render(s.publisher, "a")), "Cookie: session="+s.alice, fromOwnPage).Want(401)
}

func TestCookieAuthenticatesNoOtherRoute(t *testing.T) {
	s := newSite(t, issuer.Options{Cookie: "session"})
	var document struct {
		Paths map[string]map[string]struct{ Security []any }
	}
	s.Call("GET", "/openapi.json", "", nil).Want(200).Decode(&document)
	tried := 0
	for path, methods := range document.Paths {
		for method, operation := range methods {
			if path == unlockPath || len(operation.Security) == 0 {
				continue
			}
			tried++
			got := s.send(strings.ToUpper(method), path, nil, "Cookie: session="+operator, fromOwnPage)
			if got.Status != 401 {
				t.Errorf("%s %s: status %d", method, path, got.Status)
			}
		}
	}
	if tried < 20 {
		t.Errorf("only %d routes were tried", tried)
	}
}

package test

import (
	"bytes"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/client"
)

func init() {
	// A caller keeps the ticket of its first open, so that a later refusal comes from the file's own route.
	served := func(path string) func(*testing.T, *servertest.Process, string) guardedKey {
		return func(_ *testing.T, server *servertest.Process, policy string) guardedKey {
			workbook, roots := uuid.NewString(), map[string]string{}
			server.Host(operator, workbook, policy, map[string]string{"a.txt": "plain"})
			return guardedKey{
				ask: func(token string) verdict {
					if roots[token] == "" {
						root, response := server.OpenShare(token, workbook)
						if roots[token] = root; root == "" {
							return verdictOf(response)
						}
					}
					return verdictOf(server.Call("GET", roots[token]+path, "", nil))
				},
				revoke: func() {
					server.Call("DELETE", servertest.KeyPath(escrow.KeyID(workbook, "a.txt")), operator, nil).Want(200)
				},
			}
		}
	}
	keyRoutes = append(keyRoutes,
		keyRoute{name: "a shared file", create: served("a.txt")},
		keyRoute{name: "a shared workbook's zip", create: served("?keyturn=save")})
}

// TestLinkRefusals runs each way in which a link ends against each route that a link may use.
func TestLinkRefusals(t *testing.T) {
	s := startServer(t)
	admin := func(method, path string, body any) { s.Call(method, path, operator, body) }
	policy := func(edit string) func(string) {
		return func(w string) { s.Call("PUT", "/rcp/keys/policy?prefix="+w, operator, edit).Want(200) }
	}
	for _, c := range []struct {
		name string
		end  func(workbook string)
		want verdict
	}{
		{"in good standing", func(string) {}, released},
		{"another reader is cut off", func(w string) { admin("DELETE", "/share/links?reader=bob&workbook="+w, nil) },
			released},
		{"a namesake of another tenant is blocked",
			func(w string) { admin("PUT", "/admin/blocks/ann"+w+"?tenant_id=acme", nil) }, released},
		{"cut off", func(w string) { admin("DELETE", "/share/links?workbook="+w+"&reader=ann"+w, nil) }, unauthorized},
		{"cut off, and named again", func(w string) {
			admin("DELETE", "/share/links?workbook="+w+"&reader=ann"+w, nil)
			s.Link(operator, w, "ann"+w)
		}, unauthorized},
		{"blocked", func(w string) { admin("PUT", "/admin/blocks/ann"+w, nil) }, unauthorized},
		{"its sender is blocked", func(w string) { admin("PUT", "/admin/blocks/sender"+w, nil) }, unauthorized},
		{"revoked", func(w string) { admin("DELETE", "/rcp/keys?prefix="+w, nil) }, unauthorized},
		{"revoked, and shared again", func(w string) {
			admin("DELETE", "/rcp/keys?prefix="+w, nil)
			s.Host(operator, w, "", map[string]string{"a.txt": "new"})
		}, unauthorized},
		{"its edition is revoked", func(w string) { admin("DELETE", "/rcp/keys?exact=true&prefix="+w, nil) }, notFound},
		{"suspended", func(w string) { admin("POST", "/rcp/keys/suspend?prefix="+w, nil) }, notFound},
		{"expired", policy(`{"expires_at":"2001-01-01T00:00:00Z"}`), notFound},
		{"too early", policy(`{"not_before":"2999-01-01T00:00:00Z"}`), notFound},
		{"no opens", policy(`{"max_opens":0}`), notFound},
		{"no releases", policy(`{"max_releases":0}`), notFound},
		{"wrapped only", policy(`{"wrapped_only":true}`), notFound},
		{"its sender is not granted any more", policy(`{"users":["cfo"]}`), notFound},
	} {
		w := uuid.NewString()
		sender := s.Token("sender"+w, "engine", "")
		s.Host(sender, w, "", map[string]string{"a.txt": "plain", "guide/index.html": "<p>guide"})
		link := s.Link(sender, w, "ann"+w)
		root, _ := s.OpenShare(link, "")
		c.end(w)
		for _, route := range [][3]string{
			{"GET", "/share/view", link}, {"POST", "/share/open", link}, {"GET", "/share/content", link},
			{"POST", servertest.KeyPath(escrow.KeyID(w, "a.txt")), link},
			{"GET", root + "a.txt"}, {"GET", root + "a.txt?keyturn=save"}, {"GET", root + "?keyturn=save"},
			{"GET", root + "guide"},
		} {
			if got := verdictOf(s.Call(route[0], route[1], route[2], nil)); got != c.want {
				t.Errorf("%s: %s %.14s gave %q, want %q", c.name, route[0], route[1], got, c.want)
			}
		}
	}
}

func TestALinkIsGoodForNothingElse(t *testing.T) {
	s := startEveryLane(t)
	everyone := `{"tenants":["*"]}`
	for _, workbook := range []string{"q3", "q30", "q3:x"} {
		s.Host(operator, workbook, everyone, map[string]string{"a.txt": "plain"})
	}
	link := s.Link(operator, "q3", "operator")
	root, _ := s.OpenShare(link, "q3")

	for _, other := range []string{"q30", "q3:x"} {
		s.Call("POST", servertest.KeyPath(escrow.KeyID(other, "a.txt")), link, nil).Want(404)
		for _, route := range [][2]string{{"GET", "view"}, {"POST", "open"}, {"GET", "content"}} {
			s.Call(route[0], "/share/"+route[1]+"?workbook="+other, link, nil).Want(404)
		}
	}
	s.Call("GET", "/share/view", root[len("/s/"):len(root)-1], nil).Want(401)
	s.Call("GET", "/s/"+link+"/a.txt", link, nil).Want(401)

	for _, route := range keyRoutes {
		if route.options == nil && route.create(t, s, everyone).ask(link) == released {
			t.Errorf("the link got a key through %s", route.name)
		}
	}
	allowed := regexp.MustCompile(`^(release|open)Keys?$|^(view|open)Share$|^sharedBundle$`)
	var document struct {
		Paths map[string]map[string]struct{ OperationID, Description string }
	}
	s.Call("GET", "/openapi.json", "", nil).Decode(&document)
	for _, operation := range newAPIChecker(t, s).operations {
		needsRole := document.Paths[operation.path][strings.ToLower(operation.method)].Description != ""
		if needsRole && !allowed.MatchString(operation.OperationID) {
			if got := s.Call(operation.method, operation.path, link, "{}"); got.Status != http.StatusForbidden {
				t.Errorf("%s answered a link with %d", operation.OperationID, got.Status)
			}
		}
	}
}

func callShareRoutes(t *testing.T, c *client.Client) {
	ctx := t.Context()
	edition, sealed := servertest.API{T: t, URL: c.URL()}.SealStreamed(operator, "q3", `{"max_opens":2}`,
		map[string]string{"a.txt": "plain"})
	wantValue(t, must.Get(c.Publish(ctx, edition, "Ada", bytes.NewReader(sealed), int64(len(sealed)))).Files, 1)
	wantValue(t, must.Get(c.HostedEdition(ctx, "q3")), "q3")
	wantValue(t, must.Get(c.Share(ctx, "q3", "ann"))[0].Reader, "ann")
	wantValue(t, wantItems(t, c.ListLinks(ctx, "q3"), 1)[0].SharedBy, "operator")
	wantValue(t, must.Get(c.ViewShare(ctx, "q3")).SharedBy, "Ada")
	wantValue(t, *must.Get(c.OpenShare(ctx, "q3")).OpensLeft, 1)
	wantValue(t, string(must.Get(io.ReadAll(must.Get(c.SharedBundle(ctx, "q3"))))), string(sealed))
	wantValue(t, must.Get(c.Unshare(ctx, "q3", "ann")), true)
}

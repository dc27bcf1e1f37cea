package test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

const module = "github.com/keyturn/keyturn/"

// dependencies maps each of our packages to all that it links.
func dependencies(t *testing.T) map[string][]string {
	listing, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Deps " "}}`, module+"...").Output()
	if err != nil {
		t.Fatal(err)
	}
	linked := map[string][]string{}
	for line := range strings.Lines(strings.ReplaceAll(string(listing), module, "")) {
		packages := strings.Fields(line)
		linked[packages[0]] = packages[1:]
	}
	return linked
}

func TestImportsPointOneWay(t *testing.T) {
	t.Parallel()
	layers := [][]string{
		{"posture"}, {"escrow"}, {"actors"}, {"release"}, {"release/epoch", "release/keyset", "release/dca"},
		{"server"}, {"cmd/keyturn"},
	}
	linked := dependencies(t)
	for i, layer := range layers {
		for _, name := range layer {
			for _, other := range slices.Concat(layers[i:]...) {
				if slices.Contains(linked[name], other) {
					t.Errorf("%s links %s", name, other)
				}
			}
		}
	}
	server := []string{"labstack/echo", "protoactor-go", "go.etcd.io", "quic-go", "prometheus"}
	for name, banned := range map[string][]string{
		"posture": {"escrow", "net/http"}, "bridge": {"net/http"}, "keywrap": {"net/http"}, "escrow/seal": {"net/http"},
		"escrow/bundle": server, "release/client": server,
		"cmd/keyturn": {"go.etcd.io/etcd/server", "internal/testkit", "chromedp"},
	} {
		if len(linked[name]) == 0 {
			t.Errorf("there is no package %s", name)
		}
		for _, dependency := range linked[name] {
			if slices.ContainsFunc(banned, func(part string) bool { return strings.Contains(dependency, part) }) {
				t.Errorf("%s links %s", name, dependency)
			}
		}
	}
}

// TestOpenAPIMatchesTheRoutes asks the router, for each path in the document,
// which methods it takes, and each of those whether it needs a token.
func TestOpenAPIMatchesTheRoutes(t *testing.T) {
	s := startServer(t)
	var document struct {
		Paths map[string]map[string]struct {
			Summary  string
			Security []map[string]any
		}
	}
	s.Call("GET", "/openapi.json", "", nil).Want(200).Decode(&document)
	for _, path := range []string{"/rcp/key/{id}", "/rcp/keys", "/admin/tokens", "/admin/keysets", "/events", "/request-key", "/openapi.json"} {
		if document.Paths[path] == nil {
			t.Errorf("%s is not described", path)
		}
	}
	for path, operations := range document.Paths {
		concrete := strings.NewReplacer("{", "", "}", "").Replace(path)
		allowed := strings.Split(strings.ToLower(s.Call("PATCH", concrete, "", nil).Want(405).Header.Get("Allow")), ", ")
		for _, method := range allowed {
			if _, described := operations[strings.Replace(method, "head", "get", 1)]; !described && method != "options" {
				t.Errorf("%s %s is served but not described", method, path)
			}
		}
		for method, operation := range operations {
			refused := s.Call(strings.ToUpper(method), concrete, "", nil).Body == servertest.Unauthorized
			optional := len(operation.Security) > 1
			if !slices.Contains(allowed, method) || operation.Summary == "" || (!optional && refused != (len(operation.Security) == 1)) {
				t.Errorf("%s %s is not as described", method, path)
			}
		}
	}
}

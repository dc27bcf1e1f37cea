package test

import (
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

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
	for _, path := range []string{
		"/rcp/key/{id}", "/rcp/keys", "/admin/tokens", "/admin/keysets", "/events", "/request-key", "/openapi.json",
	} {
		if document.Paths[path] == nil {
			t.Errorf("%s is not described", path)
		}
	}
	for path, operations := range document.Paths {
		concrete := strings.NewReplacer("{", "", "}", "").Replace(path)
		allow := s.Call("PATCH", concrete, "", nil).Want(405).Header.Get("Allow")
		allowed := strings.Split(strings.ToLower(allow), ", ")
		for _, method := range allowed {
			_, described := operations[strings.Replace(method, "head", "get", 1)]
			if !described && method != "options" {
				t.Errorf("%s %s is served but not described", method, path)
			}
		}
		for method, operation := range operations {
			refused := s.Call(strings.ToUpper(method), concrete, "", nil).Body == servertest.Unauthorized
			optional := len(operation.Security) > 1
			required := len(operation.Security) == 1 || strings.Contains(path, "{ticket}")
			if !slices.Contains(allowed, method) || operation.Summary == "" || (!optional && refused != required) {
				t.Errorf("%s %s is not as described", method, path)
			}
		}
	}
}

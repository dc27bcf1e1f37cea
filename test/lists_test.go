package test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

// A bodySchema is as much of a JSON schema as says where the lists are.
type bodySchema struct {
	Type                 string
	Properties           map[string]*bodySchema
	Items                *bodySchema
	AdditionalProperties *bodySchema
	AnyOf, OneOf         []*bodySchema
}

// floods maps the path of each list and map under s to a body that is nothing but its shortest entries.
func (s *bodySchema) floods(path, before, after string) map[string]func() string {
	found := map[string]func() string{}
	flood := func(open string, entry func(int) string, end string) {
		found[path] = func() string {
			var body strings.Builder
			body.WriteString(before + open + entry(0))
			for i := 1; body.Len() < api.MaxBody-200; i++ {
				body.WriteString("," + entry(i))
			}
			return body.String() + end + after
		}
	}
	switch {
	case s.Items != nil:
		entry := map[bool]string{true: `{}`, false: `""`}[s.Items.Type == "object"]
		flood("[", func(int) string { return entry }, "]")
		maps.Copy(found, s.Items.floods(path+"[]", before+"[", "]"+after))
	case s.AdditionalProperties != nil:
		flood("{", func(i int) string { return fmt.Sprintf(`"%x":""`, i) }, "}")
	case s.Type == "" && s.AnyOf == nil && s.OneOf == nil: // any JSON, which is a Nostr event
		flood(`{"tags":[`, func(int) string { return "[]" }, "]}")
	}
	for name, property := range s.Properties {
		maps.Copy(found, property.floods(path+"."+name, before+`{"`+name+`":`, "}"+after))
	}
	for _, choice := range append(s.AnyOf, s.OneOf...) {
		maps.Copy(found, choice.floods(path, before, after))
	}
	return found
}

// The lists come from the OpenAPI document, so a new one without a limit fails here.
func TestEveryListIsRefusedBeforeItIsDecoded(t *testing.T) {
	s := startEveryLane(t)
	allocated := func() (bytes float64) {
		metrics := s.Call("GET", "/metrics", servertest.OperatorToken, nil).Want(200).Body
		_, line, _ := strings.Cut(metrics, "\ngo_memstats_alloc_bytes_total ")
		must.Get(fmt.Sscan(line, &bytes))
		return bytes
	}
	tried := 0
	for _, operation := range newAPIChecker(t, s).operations {
		content, hasBody := operation.RequestBody.Content["application/json"]
		if !hasBody {
			continue
		}
		var schema bodySchema
		must.Succeed(t, json.Unmarshal(content.Schema, &schema))
		path := regexp.MustCompile(`\{\w+\}`).ReplaceAllString(operation.path, "a")
		if path == "/rcp/keys/policy" {
			path += "?prefix=a"
		}
		for list, body := range schema.floods(operation.OperationID, "", "") {
			tried++
			before := allocated()
			answer := s.Call(operation.method, path, servertest.OperatorToken, body())
			if answer.Status != http.StatusBadRequest && answer.Status != http.StatusRequestEntityTooLarge {
				t.Errorf("%s: got %d %s", list, answer.Status, answer.Body)
			}
			// Reading a body copies it a few times.
			if bytes := allocated() - before; bytes > 16*api.MaxBody {
				t.Errorf("%s: %.0f MB were allocated, for %s", list, bytes/1e6, answer.Body)
			}
		}
	}
	if tried < 40 {
		t.Errorf("only %d lists were found", tried)
	}
}

func TestAListOverItsLimitIsNamedAndCounted(t *testing.T) {
	s := startEveryLane(t)
	list := func(n int, entry string) string { return "[" + strings.Repeat(entry+",", n-1) + entry + "]" }
	wrapped := `{"wrapped":{` + strings.Repeat(`"a":"",`, 299) + `"a":""}}`
	long := `"` + strings.Repeat("x", 100) + `"`
	for _, c := range []struct {
		route, body string
		status      int
		says        string
	}{
		{"/rcp/keys", `{"keys":` + list(101, "{}") + `}`, 400, "keys holds 101 entries, and the limit is 100 keys"},
		{"/rcp/keys", `{"keys":[{},` + wrapped + `]}`, 400, "key 2 of 2: wrapped holds 300 recipients"},
		{"/rcp/keys/release", `{"key_ids":` + list(5000, `"a"`) + `}`, 400, "key_ids holds 5000 ids"},
		{"/rcp/keys/grant", `{"keys":` + list(101, "{}") + `}`, 400, "101 keys are over the limit of 100 keys"},
		{"/rcp/keys/ungrant", `{"recipients":` + list(257, `""`) + `}`, 400, "limit of 256 recipients a key"},
		{"/admin/tokens", `{"scopes":` + list(257, `"a"`) + `}`, 400, "scopes holds 257, and the limit is 256"},
		{"/blobs", `{"blobs":` + list(51, "{}") + `}`, 413, "blobs holds 51, and the limit is 50 a write"},
		{"/request-keys", `{"requests":` + list(1001, "{}") + `}`, 400, `limit is 1000 keys a batch release"`},
		{"/rcp/keys/policy?prefix=a", `{"add":{"users":` + list(20_000, `"a"`) + `}}`, 413, "limit of 64 KiB"},
		{"/rcp/keys/policy?prefix=a", `{"remove":{"users":` + list(1000, long) + `}}`, 413, "limit of 64 KiB"},
	} {
		answer := s.Call("POST", c.route, servertest.OperatorToken, c.body)
		if answer.Status != c.status || !strings.Contains(answer.Body, c.says) {
			t.Errorf("%s: got %d %s, want %d %s", c.route, answer.Status, answer.Body, c.status, c.says)
		}
	}
}

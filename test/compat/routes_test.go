//go:build compat

package compat

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
)

func TestRoutes(t *testing.T) {
	t.Parallel()
	released, today := trees(t)
	before := routes(t, get(t, serveAllLanes(t, released)+"/openapi.json"))
	after := routes(t, get(t, serveAllLanes(t, today)+"/openapi.json"))
	compare(t, before, after, "POST /dca/unlock", "POST /blobs", "POST /request-key",
		"GET /rcp/keys query prefix", "POST /rcp/key/{} answer 200 application/json .key")
}

type object = map[string]any

// field returns the object at a path of keys, or nil.
func field(value any, path ...string) object {
	found, _ := value.(object)
	for _, key := range path {
		found, _ = found[key].(object)
	}
	return found
}

func list(value any) []any {
	found, _ := value.([]any)
	return found
}

// An openAPI reads a document into a surface. It leaves out what describes a
// route without changing it: required and nullable fields, the names of path
// parameters, and whether a schema is inline or a $ref.
type openAPI struct {
	document object
	surface  surface
}

var (
	methods       = []string{"get", "head", "post", "put", "patch", "delete", "options"}
	pathParameter = regexp.MustCompile(`\{[^}]*\}`)
	neededRole    = regexp.MustCompile(`Needs the role \w+`)
)

func routes(t *testing.T, document string) surface {
	t.Helper()
	api := openAPI{surface: surface{}}
	must.Succeed(t, json.Unmarshal([]byte(document), &api.document))
	for path, item := range field(api.document, "paths") {
		for _, method := range methods {
			if operation := field(item, method); operation != nil {
				route := strings.ToUpper(method) + " " + pathParameter.ReplaceAllString(path, "{}")
				api.addOperation(route, operation, list(field(item)["parameters"]))
			}
		}
	}
	return api.surface
}

// resolve follows a $ref, if value is one.
func (api openAPI) resolve(value any) object {
	if ref, ok := field(value)["$ref"].(string); ok {
		return field(api.document, strings.Split(strings.TrimPrefix(ref, "#/"), "/")...)
	}
	return field(value)
}

func (api openAPI) addOperation(route string, operation object, sharedParameters []any) {
	api.surface[route] = access(operation)
	for _, value := range slices.Concat(sharedParameters, list(operation["parameters"])) {
		if parameter := api.resolve(value); parameter["in"] == "query" {
			name, _ := parameter["name"].(string)
			api.surface[route+" query "+name] = ""
		}
	}
	body := api.resolve(operation["requestBody"])
	if body["required"] != true {
		api.surface[route+" without a body"] = ""
	}
	api.addContent(route+" body", body)
	for status, answer := range field(operation, "responses") {
		api.surface[route+" answer "+status] = ""
		api.addContent(route+" answer "+status, api.resolve(answer))
	}
}

// access says who may call an operation.
func access(operation object) string {
	description, _ := operation["description"].(string)
	security := list(operation["security"])
	switch {
	case len(security) == 0:
		return "Needs no token"
	case slices.ContainsFunc(security, func(scheme any) bool { return len(field(scheme)) == 0 }):
		return "May have a token"
	default:
		return neededRole.FindString(description)
	}
}

func (api openAPI) addContent(name string, holder object) {
	for mediaType, content := range field(holder, "content") {
		api.surface[name+" "+mediaType] = ""
		api.addSchema(name+" "+mediaType+" ", field(content, "schema"), nil)
	}
}

// addSchema adds every field below a schema, and each type that it may have.
// within lists the $refs that led here, so that a schema may hold itself.
func (api openAPI) addSchema(name string, schema object, within []string) {
	if ref, ok := schema["$ref"].(string); ok && !slices.Contains(within, ref) {
		api.addSchema(name, api.resolve(schema), append(slices.Clone(within), ref))
	}
	for _, choice := range slices.Concat(list(schema["oneOf"]), list(schema["anyOf"]), list(schema["allOf"])) {
		api.addSchema(name, field(choice), within)
	}
	for _, value := range append(list(schema["type"]), schema["type"]) {
		if kind, ok := value.(string); ok && kind != "null" {
			api.surface[strings.TrimSpace(name)+" as "+kind] = ""
		}
	}
	for _, keyword := range []string{"format", "contentEncoding"} {
		if value, ok := schema[keyword].(string); ok {
			api.surface[strings.TrimSpace(name)+" "+keyword] = value
		}
	}
	for property, inner := range field(schema, "properties") {
		api.surface[name+"."+property] = ""
		api.addSchema(name+"."+property, field(inner), within)
	}
	for keyword, suffix := range map[string]string{"items": "[]", "additionalProperties": ".*"} {
		if inner := field(schema, keyword); inner != nil {
			api.addSchema(name+suffix, inner, within)
		}
	}
}

func TestRouteBreaks(t *testing.T) {
	const released = `{"paths": {"/a/{id}": {"get": {
		"description": "Needs the role admin.", "security": [{"bearer": []}],
		"parameters": [{"name": "after", "in": "query"}],
		"requestBody": {"required": false, "content": {"json": {"schema": {"properties": {"ttl": {}}}}}},
		"responses": {"200": {"content": {"json": {"schema": {"type": "object", "properties": {
			"keys": {"type": "array", "items": {"type": "object", "properties": {"id": {"type": "string"}}}}
		}}}}}}
	}}}}`
	const richer = `{"paths": {"/a/{name}": {"parameters": [{"name": "after", "in": "query"}], "head": {}, "get": {
		"operationId": "a", "description": "Lists keys. Needs the role admin.", "security": [{"bearer": []}],
		"requestBody": {"content": {"json": {"schema": {"properties": {"ttl": {"type": "string"}}}}}},
		"responses": {"200": {"content": {"json": {"schema": {"$ref": "#/components/schemas/Page"}}}}}
	}}}, "components": {"schemas": {
		"Page": {"type": "object", "required": ["keys"], "properties": {
			"next": {"$ref": "#/components/schemas/Page"},
			"keys": {"type": ["array", "null"], "items": {
				"anyOf": [{"$ref": "#/components/schemas/Key"}, {"type": "null"}]
			}}
		}},
		"Key": {"type": "object", "properties": {"id": {"type": "string"}}}
	}}}`
	before := routes(t, released)
	wantLines(t, breaks(before, routes(t, richer)))
	for _, c := range []struct{ from, to, want string }{
		{`"get"`, `"post"`, "GET /a/{}: removed"},
		{`/a/`, `/b/`, "GET /a/{}: removed"},
		{`admin`, `client`, `GET /a/{}: changed from "Needs the role admin" to "Needs the role client"`},
		{`[]}]`, `[]}, {}]`, `GET /a/{}: changed from "Needs the role admin" to "May have a token"`},
		{`"after"`, `"from"`, "GET /a/{} query after: removed"},
		{`"200"`, `"201"`, "GET /a/{} answer 200: removed"},
		{`false`, `true`, "GET /a/{} without a body: removed"},
		{`"ttl"`, `"life"`, "GET /a/{} body json .ttl: removed"},
		{`"id"`, `"name"`, "GET /a/{} answer 200 json .keys[].id: removed"},
		{`"string"`, `"integer"`, "GET /a/{} answer 200 json .keys[].id as string: removed"},
	} {
		found := breaks(before, routes(t, strings.Replace(released, c.from, c.to, 1)))
		if !slices.Contains(found, c.want) {
			t.Errorf("with %s for %s: got %q, want %q", c.to, c.from, found, c.want)
		}
	}
}

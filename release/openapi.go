package release

import (
	"cmp"
	"fmt"
	"net/http"
	"reflect"
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/release/api"
)

const description = "A content-key escrow. Each GET route also answers HEAD."

type object = map[string]any

// openAPIDocument returns the description, ready for encoding/json.
func openAPIDocument(version string, routes []*Route) any {
	paths := map[string]object{}
	for _, route := range routes {
		path, parameters := parameters(route)
		if paths[path] == nil {
			paths[path] = object{}
		}
		paths[path][strings.ToLower(route.Method)] = operation(route, parameters)
	}
	failure := object{"description": "A failure.", "content": jsonContent(api.ErrorBody{})}
	return object{
		"openapi": "3.1.0",
		"info":    object{"title": "keyturn", "version": version, "description": description},
		"paths":   paths,
		"components": object{
			"securitySchemes": object{"bearer": object{"type": "http", "scheme": "bearer"}},
			"responses":       object{"Error": failure},
		},
	}
}

func parameters(route *Route) (path string, list []object) {
	segments, text := strings.Split(route.Path, "/"), object{"type": "string"}
	for i, segment := range segments {
		if name, ok := strings.CutPrefix(segment, ":"); ok {
			segments[i] = "{" + name + "}"
			list = append(list, object{"name": name, "in": "path", "required": true, "schema": text})
		}
	}
	for _, name := range route.Query {
		list = append(list, object{"name": name, "in": "query", "schema": text})
	}
	return strings.Join(segments, "/"), list
}

func operation(route *Route, parameters []object) object {
	status := cmp.Or(route.Status, http.StatusOK)
	success := object{"description": http.StatusText(status)}
	if route.Answer != nil {
		success["content"] = jsonContent(route.Answer)
	} else if route.Produces != "" {
		success["content"] = object{route.Produces: object{}}
	}
	operation := object{
		"summary":   route.Summary,
		"responses": object{strconv.Itoa(status): success, "default": object{"$ref": "#/components/responses/Error"}},
	}
	if route.ID != "" {
		operation["operationId"] = route.ID
	}
	if len(parameters) > 0 {
		operation["parameters"] = parameters
	}
	if route.Body != nil {
		operation["requestBody"] = object{"required": !route.OptionalBody, "content": jsonContent(route.Body)}
	} else if route.Consumes != "" {
		operation["requestBody"] = object{"required": true, "content": object{route.Consumes: object{}}}
	}
	if bearer := (object{"bearer": []string{}}); route.Role != "" && !route.Ticket {
		operation["security"] = []object{bearer}
		// The compatibility check reads the role from this sentence.
		operation["description"] = fmt.Sprintf("Needs the role %s.", route.Role)
	} else if route.Identify {
		operation["security"] = []object{bearer, {}}
	}
	return operation
}

func jsonContent(example any) object {
	return object{"application/json": object{"schema": schema(reflect.TypeOf(example))}}
}

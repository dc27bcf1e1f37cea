package release

import (
	"cmp"
	"encoding"
	"encoding/json"
	"reflect"
	"strings"
	"time"

	"github.com/keyturn/keyturn/posture"
)

// schema describes what encoding/json makes of t, which must not hold itself.
func schema(t reflect.Type) object {
	switch {
	case t.Kind() == reflect.Pointer:
		return schema(t.Elem())
	case t == reflect.TypeFor[time.Time]():
		return object{"type": "string", "format": "date-time"}
	case t == reflect.TypeFor[json.RawMessage]():
		return object{}
	case t == reflect.TypeFor[posture.User]():
		user := structSchema(t)
		user["required"] = []string{"user_id"}
		return object{"oneOf": []object{{"type": "string"}, user}}
	case t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return object{"type": "string"}
	}
	switch kind := t.Kind(); {
	case kind == reflect.String:
		return object{"type": "string"}
	case kind == reflect.Bool:
		return object{"type": "boolean"}
	case kind >= reflect.Int && kind <= reflect.Uint64:
		return object{"type": "integer"}
	case kind == reflect.Float32 || kind == reflect.Float64:
		return object{"type": "number"}
	case kind == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		return object{"type": "string", "contentEncoding": "base64"}
	case kind == reflect.Slice || kind == reflect.Array:
		return object{"type": "array", "items": schema(t.Elem())}
	case kind == reflect.Map:
		return object{"type": "object", "additionalProperties": schema(t.Elem())}
	case kind == reflect.Struct:
		return structSchema(t)
	default:
		return object{}
	}
}

// structSchema requires each member that encoding/json always writes, unless its tag openapi:"optional"
// says that a request may leave it out. A pointer that is always written may be null. A list or a map
// may not, because handlers answer with empty ones.
func structSchema(t reflect.Type) object {
	properties, required := object{}, []string{}
	for _, field := range reflect.VisibleFields(t) {
		name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		if !field.IsExported() || name == "-" || (field.Anonymous && name == "") {
			continue
		}
		name = cmp.Or(name, field.Name)
		property := schema(field.Type)
		inEmbeddedPointer := len(field.Index) > 1 && t.Field(field.Index[0]).Type.Kind() == reflect.Pointer
		if !strings.Contains(options, "omit") {
			if !inEmbeddedPointer && field.Tag.Get("openapi") != "optional" {
				required = append(required, name)
			}
			if field.Type.Kind() == reflect.Pointer {
				property = object{"anyOf": []object{property, {"type": "null"}}}
			}
		}
		properties[name] = property
	}
	return object{"type": "object", "properties": properties, "required": required}
}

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
		return object{"oneOf": []object{{"type": "string"}, structSchema(t)}}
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

func structSchema(t reflect.Type) object {
	properties := object{}
	for _, field := range reflect.VisibleFields(t) {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if field.IsExported() && name != "-" && (!field.Anonymous || name != "") {
			properties[cmp.Or(name, field.Name)] = schema(field.Type)
		}
	}
	return object{"type": "object", "properties": properties}
}

package dca_test

import (
	"fmt"
	"reflect"
	"testing"

	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/dca"
)

// jsonShape describes the members of a type, at every depth.
func jsonShape(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Slice:
		return "[]" + jsonShape(t.Elem())
	case reflect.Struct:
		var members []string
		for _, field := range reflect.VisibleFields(t) {
			members = append(members, field.Tag.Get("json")+" "+jsonShape(field.Type))
		}
		return fmt.Sprint(members)
	}
	return t.String()
}

func TestUnlockTypesMatchPackageAPI(t *testing.T) {
	for _, pair := range [][2]any{
		{dca.UnlockRequest{}, api.UnlockRequest{}},
		{dca.UnlockResponse{}, api.UnlockResponse{}},
	} {
		if here, there := jsonShape(reflect.TypeOf(pair[0])), jsonShape(reflect.TypeOf(pair[1])); here != there {
			t.Errorf("%T is %s, but %T is %s", pair[0], here, pair[1], there)
		}
	}
}

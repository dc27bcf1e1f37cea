package textfile

import (
	"bytes"
	"encoding/json"
	"fmt"
	"testing"
)

func TestCheckJSON(t *testing.T) {
	for text, want := range map[string]string{
		`{"a":[1]}`:      "<nil>",
		"{\"é\":[1,\n]}": "line 1: not valid JSON at column 8: remove the trailing comma",
		"{\n// note\n}":  "line 2: not valid JSON at column 1: JSON has no comments",
		"{'a':1}":        "line 1: not valid JSON at column 2: JSON takes only straight double quotes",
		`{"a":1,`:        "line 1: not valid JSON at column 8: it is cut short",
		"":               "line 1: not valid JSON at column 1: it is cut short",
		"{}x":            "line 1: not valid JSON at column 3: this character cannot stand here",
	} {
		if got := fmt.Sprint(CheckJSON([]byte(text))); got != want {
			t.Errorf("%q: %s", text, got)
		}
	}
}

func FuzzCheckJSON(f *testing.F) {
	f.Add([]byte("{\n\"a\": [1,],\n}"))
	f.Add([]byte("{“a”: // b"))
	f.Fuzz(func(t *testing.T, data []byte) {
		err := CheckJSON(data)
		if (err == nil) != json.Valid(data) {
			t.Fatalf("%q: %v", data, err)
		} else if err == nil {
			return
		}
		var line, column int
		_, _ = fmt.Sscanf(err.Error(), "line %d: not valid JSON at column %d", &line, &column)
		lines := bytes.Split(data, []byte("\n"))
		if line < 1 || line > len(lines) || column < 1 || column > len(lines[line-1])+1 {
			t.Errorf("%q has no such place: %v", data, err)
		}
	})
}

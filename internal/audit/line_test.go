package audit

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

// eventOf sets every text field by reflection, so a field that is added to
// actors.Event fails these tests until appendBody writes it.
func eventOf(text func(field string) string) actors.Event {
	e := actors.Event{Time: time.Date(2027, 1, 2, 3, 4, 5, 6, time.UTC), Uncounted: true}
	for field, value := range reflect.ValueOf(&e).Elem().Fields() {
		if field.Name != "Time" && field.Name != "Uncounted" {
			value.SetString(text(field.Name))
		}
	}
	return e
}

func TestBodyIsWhatEncodingJSONWrites(t *testing.T) {
	e := eventOf(func(field string) string { return field })
	want, _ := json.Marshal(e)
	if got := "{" + string(appendBody(nil, &e)[1:]) + "}"; got != string(want) {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestTheLongestLineFits(t *testing.T) {
	e, head := eventOf(func(string) string { return strings.Repeat("\x00", 1<<20) }), origin
	if line := appendLine(nil, &head, appendBody(nil, &e)); len(line) > maxLine || !json.Valid(line) {
		t.Errorf("a line of %d bytes", len(line))
	}
}

func FuzzUsersTextStaysText(f *testing.F) {
	for _, seed := range []string{
		"a\nb", `","hash":"`, "\x1b[2J\x7f\u009b", "\u202e\u2028", "\xff\xc3", "é日本😀\U000e0001", `\`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if len(text) > maxField {
			t.Skip("it would be cut")
		}
		e, head := eventOf(func(string) string { return text }), origin
		line := appendLine(nil, &head, appendBody(nil, &e))
		var got Entry
		must.Succeed(t, json.Unmarshal(line, &got))
		if want := eventOf(func(string) string { return string([]rune(text)) }); got.Event != want {
			t.Errorf("got %+v, want %+v", got.Event, want)
		}
		if at, _, ok := splitLine(line); !ok || at != head {
			t.Errorf("cannot split %q", line)
		}
		if strings.ContainsFunc(string(line[:len(line)-1]), func(r rune) bool { return !unicode.IsGraphic(r) }) {
			t.Errorf("a terminal would act on %q", line)
		}
	})
}

func TestHashesAreAsDocumented(t *testing.T) {
	dir := t.TempDir()
	run(t, Options{DataDir: dir}, 0, 3)
	data, err := os.ReadFile(activePath(dir))
	must.Succeed(t, err)
	hash := strings.Repeat("0", 64)
	for line := range strings.Lines(string(data)) {
		content, seal, _ := strings.Cut(line, `,"hash":"`)
		if hash = fmt.Sprintf("%x", sha256.Sum256([]byte(hash+content))); seal != hash+"\"}\n" {
			t.Fatalf("%s should have the hash %s", line, hash)
		}
	}
	if report, err := Verify(dir); err != nil || report.Span != (Span{1, 5, hash}) {
		t.Errorf("got %+v, %v", report, err)
	}
}

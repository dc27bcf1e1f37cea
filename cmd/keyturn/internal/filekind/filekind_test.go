package filekind

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

// Secret skips the patterns where they could not match, which must never hide a secret.
func FuzzSecretIsNeverOrdinary(f *testing.F) {
	filler := strings.Repeat("A", 50)
	for _, text := range []string{
		"AGE-SECRET-KEY-" + filler, "kto_" + filler, `{"kty":"oct","k":"` + filler + `"}`, "# root\n" + filler[:43],
		"AGE-PLUGIN-KEYTURN-1A\n", "PK\x03\x04", "<html>", `{"format":"keyturn-event/`, "\xff\xfek\x00t\x00",
	} {
		f.Add([]byte(text))
	}
	path := filepath.Join(f.TempDir(), "file")
	f.Fuzz(func(t *testing.T, content []byte) {
		must.Succeed(t, os.WriteFile(path, content, 0o600))
		kind := must.Get(Of(path))
		text, err := textfile.Decode(content)
		if err != nil {
			text = string(content)
		}
		isSecret := keyText.MatchString(text) || bareKeyText.MatchString(text) || tokenText.MatchString(text)
		if isSecret && len(content) <= MaxSecretSize && (kind == Other || kind == AgeStub) {
			t.Errorf("%q is %s", content, kind)
		}
	})
}

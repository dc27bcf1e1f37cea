package textfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func readValue(t *testing.T, content string) (string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "token")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return ReadValue(path)
}

func TestSavedVariantsReadAsTheCleanFile(t *testing.T) {
	for _, content := range []string{
		"aé", "aé\r\n", "\ufeffaé\n", " \taé \u00a0\u200b\n\n", "aé\r", "aé\r\n\x1a",
		"\xff\xfea\x00\xe9\x00\r\x00\n\x00", "\xfe\xff\x00a\x00\xe9", "a\x00\xe9\x00", "\x00a\x00\xe9",
	} {
		if got, err := readValue(t, content); got != "aé" || err != nil {
			t.Errorf("%q read as %q, %v", content, got, err)
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for content, want := range map[string]string{" \n": "empty", "a\nb": "one line", "ab\xe9": "UTF-8"} {
		if _, err := readValue(t, content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", content, err, want)
		}
	}
}

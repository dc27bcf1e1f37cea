package lanes

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAnEventsInputIsBounded(t *testing.T) {
	path := filepath.Join(t.TempDir(), "post")
	if err := os.WriteFile(path, []byte("four"), 0o600); err != nil {
		t.Fatal(err)
	}
	if data, err := readEventInput(path, 4); string(data) != "four" || err != nil {
		t.Errorf("at the limit: %q, %v", data, err)
	}
	for _, path := range []string{path, "/dev/zero"} {
		if _, err := os.Stat(path); err != nil {
			continue
		}
		if _, err := readEventInput(path, 3); err == nil || !strings.Contains(err.Error(), "over the limit") {
			t.Errorf("%s: %v", path, err)
		}
	}
}

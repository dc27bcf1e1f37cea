package plain

import "testing"

func TestLine(t *testing.T) {
	for in, want := range map[string]string{
		"prix d'été 日本語 \"x\"": "prix d'été 日本語 \"x\"",
		"a\x1b[2Jb\n":          `a\x1b[2Jb\n`,
		"a\u202eb\u009b":       `a\u202eb\u009b`,
		"a\xffb":               `a\xffb`,
	} {
		if got := Line(in); got != want {
			t.Errorf("Line(%q) = %q, want %q", in, got, want)
		}
	}
}

package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/spf13/pflag"
)

func load(t *testing.T, file string, args ...string) (string, error) {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	a, b, c := flags.String("a", "", ""), flags.String("b-b", "", ""), flags.String("c", "", "")
	origins, on := flags.StringSlice("origin", nil, ""), flags.Bool("on", false, "")
	flags.String("token-file", "", "")
	path := filepath.Join(t.TempDir(), "keyturn.yaml")
	if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := flags.Parse(args); err != nil {
		t.Fatal(err)
	}
	err := FromEnvironment(flags)
	if err == nil {
		err = FromFile(flags, flags, path)
	}
	return fmt.Sprint(*a, "|", *b, "|", *c, *origins, *on), err
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	t.Setenv("KEYTURN_A", "variable")
	t.Setenv("KEYTURN_B_B", "variable\r\n")
	got, err := load(t, "\ufeffa: file\r\nb_b: file\r\nc: 007\r\norigin: [x, null]\r\non: yes\r\n", "--a=flag")
	if want := "flag|variable|007[x null] true"; got != want || err != nil {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
	t.Setenv("KEYTURN_ORIGIN", "p, q")
	if got, _ := load(t, "# nothing\n"); !strings.Contains(got, "[p q]") {
		t.Errorf("got %q", got)
	}
}

func TestErrorsNameTheLineAndNoSecret(t *testing.T) {
	for file, want := range map[string]string{
		"a: 1\nlisen: x":  `line 2: unknown setting "lisen"`,
		"a: 1\na: 2":      "given twice",
		"a: [1, 2]":       "plain value",
		"on: perhaps":     "line 1",
		"token: SECRET":   "token-file",
		"SECRET":          "expected lines",
		"a: 1\n---\nc: 2": "more than one",
	} {
		if _, err := load(t, file); err == nil || !strings.Contains(err.Error(), want) ||
			strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
	}
}

func TestTildeIsTheHomeFolder(t *testing.T) {
	t.Setenv("HOME", "/home/ada")
	t.Setenv("USERPROFILE", "/home/ada")
	if got, err := load(t, "a: ~/data\nc: ~data\n"); !strings.HasPrefix(got, "/home/ada/data||~data") || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func FuzzFileNeverBeatsAFlag(f *testing.F) {
	f.Add("listen: &a b\ncors_origin: [null, *a]\nsync: yes\n---\n")
	f.Add("token: a\n")
	path := filepath.Join(f.TempDir(), "keyturn.yaml")
	f.Fuzz(func(t *testing.T, text string) {
		flags := pflag.NewFlagSet("serve", pflag.ContinueOnError)
		listen, token := flags.String("listen", "", ""), flags.String("token", "", "")
		flags.String("token-file", "", "")
		flags.StringArray("cors-origin", nil, "")
		flags.Bool("sync", false, "")
		must.Succeed(t, flags.Set("listen", "given"))
		must.Succeed(t, os.WriteFile(path, []byte(text), 0o600))
		err := FromFile(flags, flags, path)
		if *listen != "given" || *token != "" || (err != nil && !strings.Contains(err.Error(), path)) {
			t.Errorf("%q sets listen to %q and token to %q (%v)", text, *listen, *token, err)
		}
	})
}

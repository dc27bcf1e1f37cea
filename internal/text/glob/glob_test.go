package glob_test

import (
	"io/fs"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/bmatcuk/doublestar/v4"
	"golang.org/x/text/unicode/norm"
	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/internal/text/glob"
)

func TestWhatAPatternCovers(t *testing.T) {
	names := strings.Fields(`a.csv b.db x.c app/[slug]/p.ts app/[slug]/q.tsx app/u/p.ts app/[[...all]]/p.ts ` +
		`{{name}}/f {a,b}.txt data/1.bin back\slash`)
	for pattern, want := range map[string]string{
		"*.{csv,db}":              "a.csv b.db",
		"*.{csv,bd}":              `part "bd"`,
		"{a.csv,{b,c}.db}":        `part "c"`,
		"{a,b}.{csv,db}":          "a.csv b.db",
		"{data,dta}/**":           `part "dta"`,
		"{*.csv,a.*}":             "a.csv",
		"*.[ch]":                  `part "h"`,
		"*.[cC][sS][vV]":          "a.csv",
		"data/[0-9].bin":          "data/1.bin",
		"app/[slug]/**":           "app/[slug]/p.ts app/[slug]/q.tsx app/u/p.ts",
		"app/[slug]/*.{tsx,jsx}":  `part "jsx"`,
		"app/[slgu]/**":           `part "s"`,
		`app/\[slug\]/*.ts`:       "app/[slug]/p.ts",
		"app/{[[...all]],u}/*.ts": "app/u/p.ts app/[[...all]]/p.ts",
		"{{name}}/*":              "{{name}}/f",
		"{a,b}.*":                 "a.csv b.db {a,b}.txt",
		`back\slash`:              `back\slash`,
		"*.{csv":                  "malformed",
	} {
		p := glob.Parse(pattern)
		covered := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !p.Covers(name) })
		if err := p.Check(covered); err == nil && strings.Join(covered, " ") != want ||
			err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s covers %q with the error %v, want %s", pattern, covered, err, want)
		}
	}
}

func TestAPatternCoversItsOwnNameAndItsUsualMatches(t *testing.T) {
	join := func(parts []string) string { return strings.Join(parts, "") }
	pieces := strings.Fields(`a b é * ? [ ] { } , ! - \ [ab] {a,b} [!a] {a,{b,*}}`)
	patterns := rapid.Map(rapid.SliceOfN(rapid.SampledFrom(pieces), 1, 5), join)
	rapid.Check(t, func(t *rapid.T) {
		text, name := patterns.Draw(t, "pattern"), rapid.StringMatching(`[abé,]{1,3}`).Draw(t, "name")
		p := glob.Parse(text)
		if !p.Covers(text) || p.Check([]string{text}) != nil {
			t.Fatalf("%s does not cover a file of that name: %v", text, p.Check([]string{text}))
		}
		if doublestar.ValidatePattern(text) && doublestar.MatchUnvalidated(text, name) && !p.Covers(name) {
			t.Fatalf("%s does not cover %s", text, name)
		}
	})
}

// The library decides what a well-formed pattern matches. Ours may match more, but never less.
func FuzzCoversWhatTheLibraryMatches(f *testing.F) {
	f.Add("a/**/*.{csv,t[sx]v}", "a/b/c.tsv")
	f.Add(`app/[slug]/\{?`, "app/s/{x")
	f.Fuzz(func(t *testing.T, text, name string) {
		// Each group multiplies the library's work.
		if len(text) > 24 || len(name) > 24 || !fs.ValidPath(name) || !utf8.ValidString(text) {
			return
		}
		text, name = "top/"+text, "top/"+name
		p := glob.Parse(text)
		covers := p.Covers(name)
		if p.Check(nil) == nil {
			t.Errorf("%q passes the check with no file", text)
		}
		_ = p.Check([]string{name})
		// Next to a brace, the library reads stars and slashes by what the brace expands to.
		if !norm.NFC.IsNormalString(text+" "+name) || strings.HasSuffix(text, "/") ||
			(strings.Contains(text, "**") && strings.ContainsAny(text, `{[\`)) {
			return
		}
		if doublestar.ValidatePattern(text) && doublestar.MatchUnvalidated(text, name) && !covers {
			t.Errorf("%q does not cover %q", text, name)
		}
	})
}

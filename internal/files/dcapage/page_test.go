package dcapage

import (
	"bytes"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

// mark expands the shorthand @name, to keep the tables readable.
func mark(page string) []byte { return []byte(strings.ReplaceAll(page, "@", nameAttribute+"=")) }

var gatings = []struct{ name, page, content, gated string }{
	{"nested divs", `<div @a>x<div>y</div>z</div><div>free</div>`, `x<div>y</div>z`, `<div @a>P</div>M<div>free</div>`},
	{"odd spelling is kept", "\uFEFF<!DOCTYPE html>\r\n<DIV  @'a' >\r\n&eacute;</DIV >\r\n", "\r\n&eacute;",
		"\uFEFF<!DOCTYPE html>\r\n<DIV  @'a' >P</DIV >M\r\n"},
	{"end tag in a comment and a script", `<div @a><!--</div>--><script>"</div>"</script>x</div>`,
		`<!--</div>--><script>"</div>"</script>x`, `<div @a>P</div>M`},
	{"end tag in an attribute", `<div @a><i title="</div>">x</i></div>`, `<i title="</div>">x</i>`, `<div @a>P</div>M`},
	{"unclosed children", `<article @a><p>x<p>y<b>z</article>free`, `<p>x<p>y<b>z`, `<article @a>P</article>Mfree`},
	{"implied end of p", `<p @a>x<b>y</b>z<p>free</p>`, `x<b>y</b>z`, `<p @a>PM<p>free</p>`},
	{"implied end of li", `<ul><li @a>x<ul><li>y</ul>z<li>free</ul>`, `x<ul><li>y</ul>z`, `<ul><li @a>PM<li>free</ul>`},
	{"implied end of the page", `<p @a>x`, `x`, `<p @a>PM`},
	{"table rows", `<table><tbody @a><tr><td>x</td></tr></tbody></table>`,
		`<tr><td>x</td></tr>`, `<table><tbody @a>P</tbody>M</table>`},
	{"data in a script", `<script type="application/json" @a>{"x":"<b>"}</script>`,
		`{"x":"<b>"}`, `<script type="application/json" @a></script>M`},
	{"inside noscript", `<body><noscript><div @a>x</div></noscript>`,
		`x`, `<body><noscript><div @a>P</div>M</noscript>`},
	{"svg inside", `<div @a><svg><title>x</title><path/></svg></div>`,
		`<svg><title>x</title><path/></svg>`, `<div @a>P</div>M`},
	{"empty", `<div @a></div>`, ``, `<div @a>P</div>M`},
}

func TestGateCutsExactlyTheMarkedContent(t *testing.T) {
	for _, c := range gatings {
		t.Run(c.name, func(t *testing.T) {
			page, err := Parse(mark(c.page))
			if err != nil || len(page.Marks) != 1 {
				t.Fatalf("Parse = %v, %v", page, err)
			}
			if got := string(page.Marks[0].Content); got != c.content {
				t.Errorf("content = %q, want %q", got, c.content)
			}
			if got := page.Gate("P", "M"); !bytes.Equal(got, mark(c.gated)) {
				t.Errorf("gated = %q, want %q", got, mark(c.gated))
			}
		})
	}
}

func TestDoubtfulMarkupIsRefused(t *testing.T) {
	for page, want := range map[string]string{
		"\n\n<p @a>x<div>secret</div></p>":                     "line 3",
		`<section><div @a>x</section>secret</div>`:             "does not end this <div>",
		`<div @a>secret`:                                       "has no </div>",
		`<div @"a"/>secret`:                                    "has no </div>",
		`<div @a><div @b>x</div></div>`:                        "cannot nest",
		`<div @a>x</div><div @a>y</div>`:                       "more than one",
		`<p><b @a>x</p><p>secret</b>`:                          "more than one",
		`<img @a src="secret.png">`:                            "cannot be marked",
		`<td @a>secret</td>`:                                   "ignores",
		`<div @"">secret</div>`:                                "is empty",
		`<div @a data-dca-scope=" ">secret</div>`:              "is empty",
		`<div data-dca-scope=premium>secret</div>`:             "would not be encrypted",
		`<div data-dca-contentname=a>secret</div>`:             "write data-dca-content-name",
		`<svg><title><div @a>secret</div></title></svg>`:       "cannot be cut out",
		"<div @a>caf\xe9</div>":                                "save the page as UTF-8",
		`<i data-dca-resource-id=1><i data-dca-resource-id=2>`: "two values",
	} {
		if _, err := Parse(mark(page)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%q) = %v, want an error with %q", page, err, want)
		}
	}
}

func TestMarksInUTF16AreFound(t *testing.T) {
	source, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(mark(`<div @a>é</div>`))
	page, err := Parse(source)
	if err != nil || len(page.Marks) != 1 || string(page.Marks[0].Content) != "é" {
		t.Fatalf("Parse = %+v, %v", page, err)
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range gatings {
		f.Add(mark(c.page))
	}
	f.Fuzz(func(t *testing.T, source []byte) {
		page, err := Parse(source)
		if err != nil {
			return
		}
		if !bytes.Equal(page.Fill(nil), page.source) {
			t.Fatal("the pieces do not make up the page")
		}
		gated, err := Parse(page.Gate("", ""))
		if err != nil {
			return
		}
		for _, m := range gated.Marks {
			if len(m.Content) > 0 && m.after > m.end {
				t.Fatalf("%q is still in the page", m.Content)
			}
		}
	})
}

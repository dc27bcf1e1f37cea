package site

import (
	"bufio"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/net/html"

	"github.com/keyturn/keyturn/internal/testkit/must"
)

// In these cases ^ stands for the way up to the root and § for the script. The input is the same without them.
var (
	marks = strings.NewReplacer("^", "", "§", "")

	pages = []string{
		`§`,
		"\uFEFF<!DOCTYPE html>\n<!-- <a href=/a> -->\n<HTML lang=en>\r\n<head>\n§<meta charset=utf-8>",
		`<html><head>§</head>`,
		`§text < 1 <a href="^/">x</a><A  HREF = '^/b?c=/d&amp;e' title="/f"><img src=^/g/ alt=/h><img src=" ^/i"/>`,
		`§<a href="//host/a"><a href="/\host"><a href="https://host/"><a href=b/c><a href="#/d"><a href><a href="`,
		`§<img srcset="^/a.png, ^/b,c.png 2x,^/d.png 3x, data:a,/b 4x"><link imagesrcset='^/a 1w'>`,
		`§<video poster="^/a"><object data="^/a"><p data="/a"><form action=^/a><use xlink:href="^/a#b"/>`,
		`§<meta http-equiv=Refresh content="0; URL='^/a'"><meta name=x content="0; url=/a">`,
		`§<p style="background:url(^/a);content:'/b'">` + "caf\xe9\x00",
		`§<style>@import "^/a";b{c:url( '^/d' )}</style ><p>url(/a)`,
		`§<script src="^/a">"<a href='/b'>"</SCRIPT><textarea><a href="/b"></textarea><img src=^/c>`,
		`§<script type=importmap>{"imports":{"a":"^/a.js","^/b/":"./b/","c":"//host/c.js"}}</script>`,
		`§<noscript><img src="^/a"></noscript><svg><title/><image href="^/a"/></svg>`,
	}
	sheets = []string{
		`a{b:url(^/c);d:URL( "^/e" );f:url('^/g)');h:url(  ^/i\)j  );k:url();l:"/m"}`,
		`@import "^/a";@IMPORT'^/b' print;@import /* c */ url(^/d);@import url(e) "/f";@charset "/g";`,
		`a{b:url(//host/c);d:url(e/f);g:url(data:a;b,url%28/c);h:url("data:a,url(/b)");i:myurl(/j)}`,
		`/* url(/a) ' */b{content:"url(/c)\"url(/d)";e:url(^/f)}/*/ url(/g) */`,
		`a{b:-webkit-image-set("^/c" 1x type("/d"),url(^/e) 2x,url("^/f") 3x,'^/g' 4x);content:"/h"}`,
		"a{b:'open\n;c:url(^/d)}\xe9 e{f:url(^/g",
	}
)

func rewritePage(t testing.TB, page string, limit int) string {
	var text strings.Builder
	out := bufio.NewWriter(&text)
	rewriter := &pageRewriter{place: placeOf("a/b/c.html"), script: "§"}
	must.Succeed(t, rewriter.rewrite(out, iotest.DataErrReader(strings.NewReader(page)), limit))
	must.Succeed(t, out.Flush())
	return text.String()
}

func rewriteSheet(t testing.TB, sheet string) string {
	var out strings.Builder
	must.Succeed(t, rewriteCSS(&out, iotest.OneByteReader(strings.NewReader(sheet)), placeOf("a/b/c.css").relative))
	return out.String()
}

func TestOnlyRootAddressesChange(t *testing.T) {
	for _, page := range pages {
		if got := rewritePage(t, marks.Replace(page), maxToken); got != strings.ReplaceAll(page, "^", "../..") {
			t.Errorf("got  %q\nwant %q", got, page)
		}
	}
	for _, sheet := range sheets {
		if got := rewriteSheet(t, marks.Replace(sheet)); got != strings.ReplaceAll(sheet, "^", "../..") {
			t.Errorf("got  %q\nwant %q", got, sheet)
		}
	}
}

func TestTagsThatChangeMore(t *testing.T) {
	for page, want := range map[string]string{
		`<base href="/"><img src="/a">`:                   `<base href="../../"><img src="./a">`,
		`<base href=".."><base href="/"><img src="/a">`:   `<base href=".."><base href="../"><img src="../a">`,
		`<base href="https://host/"><img src="/a">`:       `<base href="https://host/"><img src="../../a">`,
		`<a href="&#x2F;a&#x2F;&eacute;">`:                `<a href="../../a/&eacute;">`,
		`<p style="b:url(&quot;/a&quot;)">`:               `<p style="b:url(&#34;../../a&#34;)">`,
		`<link integrity="sha256-a" href=a.css>`:          `<link data-integrity="sha256-a" href=a.css>`,
		`<link rel="PreConnect" href="https://host">text`: `<link>text`,
	} {
		if got := rewritePage(t, page, maxToken); got != "§"+want {
			t.Errorf("got  %q\nwant %q", got, want)
		}
	}
}

func TestADeepBaseCannotInflateAPage(t *testing.T) {
	page := `<base href="` + strings.Repeat("a/", 10_000) + `">` + strings.Repeat("<a href=/>", 100)
	if got := rewritePage(t, page, maxToken); len(got) > 2*len(page) {
		t.Errorf("%d bytes become %d", len(page), len(got))
	}
}

// Each length puts the limit at another byte of the token's end.
func TestRewritingGoesOnAfterALongToken(t *testing.T) {
	const limit = 64
	for _, around := range [][2]string{
		{"", ""}, {"<script>'<a href=/a>", "</scripts><a href=/a>'</SCRIPT >"}, {"<!-- > <a href=/a>", "-->"},
		{`<img alt = "> <a href=/a>`, `'" title=a'b>`}, {"<style>a{b:url(^/c);d:url(data:", ");e:url(^/f)}</style>"},
	} {
		for length := range 4 * limit {
			page := "§<p>" + around[0] + strings.Repeat("x", length) + around[1] + "<img src=^/z>"
			if got := rewritePage(t, marks.Replace(page), limit); got != strings.ReplaceAll(page, "^", "../..") {
				t.Fatalf("got  %q\nwant %q", got, page)
			}
		}
	}
}

// The fuzz tests leave out dots, so that every dot in the output was added.
func withoutAdditions(text string) string {
	return strings.NewReplacer("../..", "", "§", "").Replace(text)
}

func FuzzPage(f *testing.F) {
	for _, page := range pages {
		f.Add(marks.Replace(page), uint8(200))
		f.Add(marks.Replace(page), uint8(0))
	}
	f.Fuzz(func(t *testing.T, page string, limit uint8) {
		page = strings.ReplaceAll(page, ".", "")
		got := rewritePage(t, page, 16+int(limit))
		for _, changesMore := range []string{"§", "&", "<base", "integrity", "preconnect", "prefetch", "prerender"} {
			if strings.Contains(strings.ToLower(page), changesMore) {
				return
			}
		}
		if withoutAdditions(got) != page || strings.Count(got, "§") != 1 {
			t.Errorf("%q becomes %q", page, got)
		}
	})
}

func FuzzSheet(f *testing.F) {
	for _, sheet := range sheets {
		f.Add(marks.Replace(sheet))
	}
	f.Fuzz(func(t *testing.T, sheet string) {
		sheet = strings.ReplaceAll(sheet, ".", "")
		got := rewriteSheet(t, sheet)
		if strings.ReplaceAll(got, "../..", "") != sheet || got != mapCSS(sheet, placeOf("a/b/").relative) ||
			got != rewriteSheet(t, got) {
			t.Errorf("%q becomes %q", sheet, got)
		}
	})
}

func FuzzTagAgreesWithTheTokenizer(f *testing.F) {
	f.Add(`a b=c/ d = "e>" f='g'h =i/j k=>`)
	f.Fuzz(func(t *testing.T, text string) {
		z := html.NewTokenizer(strings.NewReader("<" + text))
		if kind := z.Next(); kind != html.StartTagToken && kind != html.SelfClosingTagToken {
			return
		}
		ours := parseTag(string(z.Raw()))
		if strings.ContainsFunc(text, func(r rune) bool { return r == 0 || r == '\r' || r == '&' || r > '~' }) {
			return // The tokenizer changes these.
		}
		theirs := z.Token()
		if ours.name != theirs.Data || len(ours.attributes) < len(theirs.Attr) ||
			slices.ContainsFunc(theirs.Attr, func(a html.Attribute) bool { return ours.get(a.Key) != a.Val }) {
			t.Errorf("we read %+v, and the tokenizer %v", ours, theirs.Attr)
		}
	})
}

package site

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

func check(texts map[string]string, absent ...string) []string {
	files := fstest.MapFS{}
	for name, text := range texts {
		files[name] = &fstest.MapFile{Data: []byte(text)}
	}
	return Check(files, append(slices.Collect(maps.Keys(texts)), absent...))
}

func TestCheckPassesWhatWorks(t *testing.T) {
	found := check(map[string]string{
		"index.html": `<link rel=canonical href="https://a.example/"><link rel=stylesheet href="/css/a.css?v=1">
			<a href="https://a.example/">, <a href="mailto:a@a.example">, <a href="#top">, <a href="guide">,
			<a href="/about#b">, <a href="a%20&amp;.pdf">, <img src="data:image/png,a" srcset=""><form action="?">
			<script type=importmap>{"imports":{"lib":"/a.js"}}</script><p>serviceWorker.register()</p>`,
		"guide/index.html": `<base href="/css/"><link rel=stylesheet href=a.css><a href="#a"><a href="..">`,
		"css/a.css":        `a{b:url(../a.png);c:url(#d)} /* url(gone.png) */`,
		"a.js":             `new Worker(URL.createObjectURL(blob)); location.href = "b.html"`,
		"about.html":       "", "a &.pdf": "", "a.png": "",
	})
	if len(found) > 0 {
		t.Errorf("%q", found)
	}
}

func TestCheckNamesEachProblemOnce(t *testing.T) {
	const page = `<script src="https://cdn.example/a.js"></script><script src="//cdn.example/b.js"></script>
		<img src="https://img.example/a.png"><a href="/gone/">`
	got := check(map[string]string{
		"a.html": page + `<form method=POST></form><embed src="a.pdf"><script>location.href = "/b"</script>`,
		"b.html": page + `<form action="https://a.example/"><img src="` + "\u202e" + `"><img src=2><img src=3>`,
		"a.css":  `@font-face{src:url(https://fonts.example/a.woff2)}`,
		"a.js":   strings.Repeat(" ", 32<<10-9) + `navigator.serviceWorker.register("/w.js"); new Worker("w.js")`,
		"a.pdf":  "",
	}, "lost.html")
	want := []string{
		`Scripts, styles and fonts from other sites will not load: "fonts.example" in "a.css", ` +
			`"cdn.example" in "a.html". Copy them into the folder.`,
		`Images, media and frames from other sites will not load: "img.example" in "a.html".`,
		`Pages refer to files that are not among those shared: "/gone/" in "a.html", "/\u202e" in "b.html", ` +
			`"/2" in "b.html", and more.`,
		`Forms that post, or that go to another site, will not be sent: "a.html", "b.html".`,
		`A PDF cannot be shown inside a page, though a link to it works: "a.pdf" in "a.html".`,
		`Service workers will not run: "a.js".`,
		`Web workers will not start from a file: "a.js".`,
		`A script cannot set location to an address that starts with a slash: "a.html".`,
		`These files could not be read, and were not checked: "lost.html".`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got:\n%s", strings.Join(got, "\n"))
	}
}

func FuzzCheck(f *testing.F) {
	for _, text := range slices.Concat(pages, sheets) {
		f.Add(marks.Replace(text))
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, sentence := range check(map[string]string{"a/b.html": text, "c.css": text}) {
			if strings.ContainsAny(sentence, "\n\x1b") || strings.Contains(sentence, "could not be read, and") {
				t.Errorf("%q", sentence)
			}
		}
	})
}

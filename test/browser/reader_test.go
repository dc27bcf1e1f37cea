package browser

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"image/png"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/target"
	"github.com/chromedp/chromedp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// fromBothSources runs a test on the same files, opened from a mailed page and from a link.
func fromBothSources(t *testing.T, files map[string]string, test func(b tab), options ...chromedp.ExecAllocatorOption) {
	t.Parallel()
	t.Run("mailed", func(t *testing.T) {
		b := newTab(t, options...)
		b.open(sealPage(t, startForFiles(t), "papers", files))
		b.enterToken(operator)
		b.see("Unlocked")
		test(b)
	})
	t.Run("link", func(t *testing.T) {
		b := newTab(t, options...)
		b.open(shareLink(t, startForFiles(t), "papers", files))
		b.click("Open")
		b.until("document.querySelector('.reader')")
		test(b)
	})
}

// probe lets a test look inside a sandboxed page, by [tab.inPage].
const probe = `<script>addEventListener('message', async ({data, ports}) => {
	if (data.ask) ports[0].postMessage(await (async () => eval(data.ask))().catch(() => false))
})</script>`

// inPage waits for an expression to be truthy in the workbook's page that is shown.
func (b tab) inPage(expression string) {
	b.t.Helper()
	b.until(`(() => {
		const {port1, port2} = new MessageChannel(), ask = %q, question = %q;
		port1.onmessage = ({data}) => window[question] ||= data;
		if (window[question]) return true;
		document.querySelector('.pages:not([hidden]) iframe').contentWindow.postMessage({ask}, '*', [port2]);
	})()`, "Boolean(("+expression+"))", rand.Text())
}

func (b tab) clickInPage(selector string) {
	b.t.Helper()
	b.inPage(fmt.Sprintf("document.readyState === 'complete' && document.querySelector(%q)", selector))
	b.eval("document.querySelector('.pages iframe').contentWindow.postMessage({ask: %q}, '*', "+
		"[new MessageChannel().port1])", fmt.Sprintf("document.querySelector(%q).click()", selector))
}

// shows waits until the reader has loaded that file.
func (b tab) shows(path string) {
	b.t.Helper()
	b.until("document.querySelector('.path').textContent === %q && !document.querySelector('[aria-busy]')", path)
}

func (b tab) choose(path string) {
	b.t.Helper()
	b.click(path)
	b.shows(path)
}

func (b tab) wantValue(expression, want string) {
	b.t.Helper()
	if got := b.eval("%s", expression); got != want {
		b.t.Errorf("%s is\n%q, want\n%q", expression, got, want)
	}
}

// hasTarget waits for a tab or a frame whose address starts so.
func (b tab) hasTarget(prefix string) {
	b.t.Helper()
	servertest.Eventually(b.t, "a target at "+prefix, func() bool {
		return slices.ContainsFunc(must.Get(chromedp.Targets(b.ctx)), func(info *target.Info) bool {
			return strings.HasPrefix(info.URL, prefix)
		})
	})
}

func encoded(e encoding.Encoding, text string) string { return must.Get(e.NewEncoder().String(text)) }

func square(side int) string {
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%[1]d">`+
		`<rect width="100%%" height="100%%" fill="teal"/></svg>`, side)
}

func TestPagesLoadWhatTheyRefer(t *testing.T) {
	files := map[string]string{
		"index.html": probe + `<picture><source srcset="art/a,1.svg"><img id="picture" src="art/b.svg"></picture>
			<img id="set" srcset="art/b.svg 1x,/art/c.svg 2x">
			<div id="styled" style="background: url('art/c.svg')"></div><i id="box"></i>
			<svg><use id="used" href="art/sprite.svg#box"/><use id="other" href="art/more.svg#box"/>
			<use id="whole" href="art/c.svg"/><use id="own" href="index.html#dot"/><rect id="dot" width="3" height="3"/>
			</svg>
			<script>addEventListener('message', ({data}) => window.inner ||= data.inner)</script>
			<iframe src="parts/inner.html"></iframe>`,
		"parts/inner.html": `<img src="../art/b.svg" onload="parent.postMessage({inner: this.naturalWidth}, '*')">`,
		"art/a,1.svg":      square(11), "art/b.svg": square(12), "art/c.svg": square(13),
		"art/sprite.svg": `<svg xmlns="http://www.w3.org/2000/svg"><rect id="box" width="14" height="14"/></svg>`,
		"art/more.svg": `<svg xmlns="http://www.w3.org/2000/svg"><style>#abc { width: 15px; fill: #abc }</style>` +
			`<rect id="abc" height="15"/><use id="box" href="#abc"/></svg>`,
	}
	fromBothSources(t, files, func(b tab) {
		b.inPage("picture.naturalWidth === 11")
		b.inPage("set.naturalWidth > 0")
		b.inPage(`(window.copy ??= Object.assign(new Image(), {
			src: new URL(getComputedStyle(styled).backgroundImage.slice(5, -2))})).naturalWidth === 13`)
		for id, width := range map[string]int{"used": 14, "other": 15, "whole": 13, "own": 3} {
			b.inPage(fmt.Sprintf("%s.getBBox().width === %d", id, width))
		}
		b.inPage("getComputedStyle(document.querySelector('[id$=abc]')).fill === 'rgb(170, 187, 204)'")
		b.inPage("inner === 12")
	})
}

func TestPagesKeepTheirCharsetAndHaveStorage(t *testing.T) {
	files := map[string]string{
		"index.html": encoded(japanese.ShiftJIS, `<meta charset="shift_jis"><h1>報告書</h1><script src="a.js"></script>`+
			`<a href="old.html">next</a>`+probe),
		"a.js": encoded(japanese.ShiftJIS, `localStorage.setItem('word', '表'); document.title = localStorage.word`),
		"old.html": encoded(charmap.Windows1252,
			`<meta http-equiv="Content-Type" content="text/html; charset=iso-8859-1"><h1>Café</h1>`+probe),
	}
	fromBothSources(t, files, func(b tab) {
		b.inPage("document.querySelector('h1').textContent === '報告書' && document.title === '表'")
		b.clickInPage("a")
		b.inPage("document.querySelector('h1').textContent === 'Café'")
	})
}

func TestPagesFollowLinksAndBackReturns(t *testing.T) {
	const gap = `<div style="height: 3000px"></div>`
	files := map[string]string{
		"index.html": probe + `<title>home</title><a id="part" href="b.html#part">b</a><a id="guide" href="guide">g</a>
			<a id="out" href="https://outside.invalid/page">out</a><a id="mail" href="mailto:ann@a.example">mail</a>
			<a id="named" href="#end">end</a>` + gap + `<a name="end">the end</a>` + gap,
		"b.html":           probe + `<title>b</title>` + gap + `<h2 id="part">Part</h2>` + gap,
		"guide/index.html": probe + `<title>guide</title><a href="../paper.pdf">paper</a>`,
		"paper.pdf":        samplePDF,
	}
	fromBothSources(t, files, func(b tab) {
		const atHome = "document.title === 'home' && scrollY === 0"
		b.wantValue("document.querySelector('.panel').hidden", "true")
		b.clickInPage("#named")
		b.inPage("document.title === 'home' && scrollY > 2900")
		b.eval("history.back()")
		b.inPage(atHome)

		b.clickInPage("#part")
		b.inPage("document.title === 'b' && scrollY > 2900")
		b.shows("b.html")
		b.eval("history.back()")
		b.inPage(atHome)

		b.clickInPage("#guide")
		b.shows("guide/index.html")
		b.clickInPage("a[href$=pdf]")
		b.shows("paper.pdf")
		b.eval("history.back()")
		b.inPage("document.title === 'guide'")
		b.eval("history.back()")
		b.inPage(atHome)
		b.shows("index.html")

		b.choose("b.html")
		b.inPage("document.title === 'b'")
		b.eval("history.back()")
		b.inPage(atHome)

		// The browser resolves no such host, so the new tab asks nobody.
		b.clickInPage("#out")
		b.hasTarget("https://outside.invalid/page")
		b.inPage(atHome)

		// The last listener keeps the browser from starting a mail program.
		b.inPage(`window.open = (url) => window.opened = String(url), addEventListener('click', (event) => {
			if (mail.target === '_blank') window.opened = mail.href;
			event.preventDefault();
		}), mail.click(), opened === 'mailto:ann@a.example'`)
	})
}

func TestPagesKeepTheirStateAndLateStyles(t *testing.T) {
	files := map[string]string{
		"index.html": probe + `<link rel="preload" as="style" href="a.css" onload="this.rel = 'stylesheet'">` +
			`<a href="#" onclick="document.title = 'pressed'; scrollTo(0, 500)">menu</a><p style="height: 3000px">` +
			`<script>location.hash = '/home'</script>`,
		"a.css": "a { color: rgb(1, 2, 3) }",
	}
	fromBothSources(t, files, func(b tab) {
		b.inPage("getComputedStyle(document.links[0]).color === 'rgb(1, 2, 3)'")
		b.inPage(`document.readyState === 'complete' && innerHeight &&
			requestAnimationFrame(() => requestAnimationFrame(() => window.drawn = true)) &&
			window.drawn && location.hash === '#/home'`)
		b.clickInPage("a")
		b.inPage("document.title === 'pressed' && scrollY === 0")
	})
}

func TestPagesCanBeReadInDarkMode(t *testing.T) {
	// Each page is half filled with the colour of its text.
	const ink = probe + `<p style="position: fixed; inset: 0 0 50%; margin: 0; background: currentColor">`
	files := map[string]string{"index.html": ink, "dark.html": `<meta name="color-scheme" content="light dark">` + ink}
	fromBothSources(t, files, func(b tab) {
		b.until("matchMedia('(prefers-color-scheme: dark)').matches")
		b.shows("index.html")
		b.inPage("document.readyState === 'complete'")
		for _, name := range []string{"dark.html", "index.html"} {
			b.choose(name)
			servertest.Eventually(b.t, "the contrast of "+name, func() bool {
				screen := must.Get(png.Decode(bytes.NewReader(run(b, chromedp.CaptureScreenshot()))))
				text, _, _, _ := screen.At(900, 200).RGBA()
				paper, _, _, _ := screen.At(900, 600).RGBA()
				if name == "dark.html" {
					return text > 0xc000 && paper < 0x4000
				}
				return text < 0x4000 && paper > 0xc000
			})
		}
	}, chromedp.Flag("force-dark-mode", true)) // An emulated scheme does not reach a frame in another process.
}

func TestPageCannotTakeTheReaderElsewhere(t *testing.T) {
	fromBothSources(t, map[string]string{"index.html": probe}, func(b tab) {
		// A tab that the page opens has no sandbox. Beside a link's page, the page gets no hold on it.
		b.inPage(`[window, open()].filter(Boolean).every((from) => {
			try {
				from.eval("(opener ?? window).top.location = 'about:blank'");
			} catch (error) {
				return error.name === 'SecurityError';
			}
		})`)
		b.shows("index.html")
	})
}

func TestBackFromAFileKeepsAServedPagesAddress(t *testing.T) {
	t.Parallel()
	b := newTab(t)
	b.open(shareLink(t, startForFiles(t), "papers", map[string]string{
		"index.html": probe + `<a href="b.html?tab=2">b</a>`,
		"b.html":     probe + `<a href="a.pdf">a</a><iframe></iframe>`, "a.pdf": "text",
	}))
	b.click("Open")
	b.clickInPage("a")
	b.shows("b.html")
	b.eval("window.setTimeout = () => 0") // On a slow machine the reader would load the page afresh.
	b.clickInPage("a")
	b.shows("a.pdf")
	b.until("frames[0].length === 0")
	b.eval("history.back()")
	b.inPage("location.search === '?tab=2'")
}

func TestPageEndsWhenAnotherFileIsShown(t *testing.T) {
	// The reader can count the frames inside a page, which go when the page does.
	files := map[string]string{"index.html": probe + `<title>home</title><iframe></iframe>`, "a.txt": "first"}
	fromBothSources(t, files, func(b tab) {
		for range 2 {
			b.inPage("document.title === 'home'")
			b.until("frames[0].length === 1")
			b.choose("a.txt")
			b.until("!frames[0]?.length")
			b.eval("history.back()")
		}
		b.inPage("document.title === 'home'")
	})
}

const samplePDF = `%PDF-1.4
1 0 obj <</Type /Catalog /Pages 2 0 R>> endobj
2 0 obj <</Type /Pages /Kids [3 0 R] /Count 1>> endobj
3 0 obj <</Type /Page /Parent 2 0 R /MediaBox [0 0 595 842] /Contents 4 0 R
/Resources <</Font <</F <</Type /Font /Subtype /Type1 /BaseFont /Helvetica>>>>>>>> endobj
4 0 obj <</Length 71>> stream
BT /F 28 Tf 72 740 Td (Third quarter) Tj ET 0 1 0 rg 0 200 595 500 re f
endstream endobj
trailer <</Root 1 0 R>>
%%EOF
`

// drawsSamplePDF waits for the green box of samplePDF, since no script can look into the browser's viewer.
func (b tab) drawsSamplePDF() {
	b.t.Helper()
	servertest.Eventually(b.t, "the PDF on the screen", func() bool {
		screen := must.Get(png.Decode(bytes.NewReader(run(b, chromedp.CaptureScreenshot()))))
		red, green, blue, _ := screen.At(900, 500).RGBA()
		return red+blue < 0x4000 && green > 0xc000
	})
}

func TestReaderShowsASinglePDFAtOnce(t *testing.T) {
	fromBothSources(t, map[string]string{"report.pdf": samplePDF}, func(b tab) {
		b.shows("report.pdf")
		b.drawsSamplePDF()
		b.wantValue("document.querySelector('.panel').hidden", "true")
		b.inspect("reader-pdf")

		run(b, chromedp.EmulateViewport(375, 740, chromedp.EmulateTouch, chromedp.EmulateMobile))
		b.choose("report.pdf")
		b.see("View the PDF", "Save it")

		b.eval("Object.defineProperty(navigator, 'pdfViewerEnabled', {value: false})")
		b.choose("report.pdf")
		b.see("This browser shows no PDF", "Save it")
		b.inspect("reader-no-pdf")
	})
}

func TestReaderRunsNoFileThatOnlyClaimsToBeAPDF(t *testing.T) {
	const page = `<!doctype html><script>top.document.title = 'ran'</script>`
	files := map[string]string{"page.pdf": page, "marked.pdf": page + samplePDF}
	fromBothSources(t, files, func(b tab) {
		b.choose("page.pdf")
		b.see("named as a PDF, but is not one")
		b.choose("marked.pdf")
		b.drawsSamplePDF()
		b.wantValue("document.title", "marked.pdf · papers")
	})
}

func TestReaderShowsTables(t *testing.T) {
	const prices = "item,price/café, au lait|3.50"
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	tables := map[string][2]string{
		"comma.csv":     {"item,price\n\"café, au lait\",3.50\n", prices},
		"bom.csv":       {"\ufeffitem;price\r\ncafé, au lait;3.50\r\n\r\n", prices},
		"western.csv":   {encoded(charmap.Windows1252, "sep=;\ritem;price\rcafé, au lait;3.50"), prices},
		"utf16.csv":     {encoded(utf16, "item\tprice\r\ncafé, au lait\t3.50\r\n"), prices},
		"titled.csv":    {"Prices|\n|\nitem|price\ncafé, au lait|3.50\n", prices},
		"decimals.csv":  {"1,5;2,5\n3,5;4,5\n", "1,5,2,5/3,5|4,5"},
		"quotes.csv":    {"a,b\n\"two\nlines\",\"<b>\"\"x\"\"\"\n5\" nail,\n", "a,b/two\nlines|<b>\"x\"/5\" nail|"},
		"japanese.csv":  {encoded(japanese.ShiftJIS, "品名,価格\nりんご,120\n"), "品名,価格/りんご|120"},
		"russian.csv":   {encoded(charmap.Windows1251, "Товар;Цена\nчай;12\n"), "Товар,Цена/чай|12"},
		"korean.csv":    {encoded(korean.EUCKR, "품목,가격\n사과,12\n"), "품목,가격/사과|12"},
		"chinese.csv":   {encoded(simplifiedchinese.GBK, "商品,价格\n苹果,12\n"), "商品,价格/苹果|12"},
		"late word.csv": {"n,word\n" + strings.Repeat("1,"+strings.Repeat("x", 1500)+"\n", 1400) + "2,\xe9t\xe9\n", ""},
	}
	files := map[string]string{}
	for name, table := range tables {
		files[name] = table[0]
	}
	fromBothSources(t, files, func(b tab) {
		for name, table := range tables {
			if b.choose(name); table[1] != "" {
				b.wantValue(`[...document.querySelectorAll('tr')].map((row, i) =>
					[...row.cells].map((cell) => cell.textContent).join(i ? '|' : ',')).join('/')`, table[1])
			}
		}
		b.choose("russian.csv")
		b.eval(`Object.assign(document.querySelector('select'), {value: 'windows-1252'})
			.dispatchEvent(new Event('change'))`)
		b.see("Òîâàð")

		b.choose("late word.csv")
		b.see("The first 697 rows")
		b.click("Show more")
		b.see("The first 1,395 rows")
		b.click("Show more")
		b.see("1,401 rows", "été")
	})
}

func TestReaderRendersMarkdown(t *testing.T) {
	files := map[string]string{"dot.svg": square(9), "other.md": "# Other\n\n[back](#other)"}
	cases := [][2]string{
		{"Title\n===\n## Two ##", `<h1 data-anchor="title">Title</h1><h2 data-anchor="two">Two</h2>`},
		{"*a **b** c* **d *e*** snake_case_name 2 * 3 ~~f~~ `<g>` \\*h &amp;", "<p><em>a <strong>b</strong> c</em> " +
			"<strong>d <em>e</em></strong> snake_case_name 2 * 3 <del>f</del> <code>&lt;g&gt;</code> *h &amp;</p>"},
		{"3. a\n   - [x] b\n4. c\n\n> d\ne", `<ol start="3"><li><p>a</p><ul><li><p>☑ b</p></li></ul></li>` +
			"<li><p>c</p></li></ol><blockquote><p>d\ne</p></blockquote>"},
		{"```go\n# *a*\n```\n---", `<pre tabindex="0"><code># *a*</code></pre><hr>`},
		{"a | b\n--|--:\n`x\\|y` | 2", `<div class="wide" tabindex="0"><table><thead><tr><th>a</th>` +
			`<th class="number">b</th></tr></thead><tbody><tr><td><code>x|y</code></td><td class="number">2</td>` +
			`</tr></tbody></table></div>`},
		{"<script>alert(1)</script> [a](javascript:alert(1)) ![b](https://a.example/b.png) [c][d] [e]\n\n" +
			"[d]: https://a.example", `<p>&lt;script&gt;alert(1)&lt;/script&gt; ` +
			`<a target="_blank" rel="noreferrer">a</a> b ` +
			`<a href="https://a.example" target="_blank" rel="noreferrer">c</a> [e]</p>`},
	}
	for i, c := range cases {
		files[fmt.Sprint(i, ".md")] = c[0]
	}
	files["links.md"] = "![dot](dot.svg) [onward](other.md)"
	files["unclosed.md"] = strings.Repeat("> ", 5000) + strings.Repeat("[*_`<!--", 5000) + " end"
	fromBothSources(t, files, func(b tab) {
		for i, c := range cases {
			b.choose(fmt.Sprint(i, ".md"))
			b.wantValue("document.querySelector('article').innerHTML", c[1])
		}
		b.choose("unclosed.md")
		b.see(" end")
		b.choose("links.md")
		b.until("document.querySelector('article img').naturalWidth === 9")
		b.click("onward")
		b.shows("other.md")
	})
}

func TestReaderTakesOddNamesAsText(t *testing.T) {
	files := map[string]string{
		"pdf": "a list of papers", "html": "<b>a sample</b>",
		"README.md": "[gone](<x. Sign in again>)" + strings.Repeat("\n\nA line.", 100) + "\n\n# 🎉",
	}
	fromBothSources(t, files, func(b tab) {
		b.shows("README.md")
		b.wantValue("document.querySelector('.scroller').scrollTop", "0")
		b.click("gone")
		b.see(`This workbook has no file "x. Sign in again".`)
		for _, name := range []string{"pdf", "html"} {
			b.choose(name)
			b.see(files[name])
		}
	})
}

func TestReaderPlaysAndSeeks(t *testing.T) {
	film := filepath.Join(t.TempDir(), "film.webm")
	must.Succeed(t, exec.Command(need.Program(t, "ffmpeg"), "-f", "lavfi", "-i", "testsrc=d=20:r=2:s=160x90",
		"-f", "lavfi", "-i", "sine=d=20", "-c:v", "libvpx", film).Run())
	content := string(must.Get(os.ReadFile(film)))
	files := map[string]string{
		"film.webm": content, "sound.ogg": content, "broken.png": "text", "a.bin": "\x00\x01\x02",
	}
	fromBothSources(t, files, func(b tab) {
		for name, tag := range map[string]string{"film.webm": "video", "sound.ogg": "audio"} {
			b.choose(name)
			b.until("(window.player = document.querySelector(%q)).duration > 19", tag)
			b.eval("new Promise((done) => Object.assign(player, {onseeked: done, currentTime: 15}))")
			b.wantValue("player.currentTime", "15")
		}
		for _, name := range []string{"broken.png", "a.bin"} {
			b.choose(name)
			b.see("This file cannot be shown here", "Save it")
		}
	})
}

func TestReaderOnAPhoneShowsTheFileThatIsTapped(t *testing.T) {
	files := map[string]string{}
	for i := 1; i <= 16; i++ {
		files[fmt.Sprint("note ", i, ".txt")] = fmt.Sprint("This is note number ", i, ".")
	}
	fromBothSources(t, files, func(b tab) {
		b.inspect("reader-notes") // which leaves the window as narrow as a phone
		b.see("This is note number 1.")
		b.until("document.querySelector('.panel').hidden")
		b.click("Files")
		run(b, chromedp.Click(`[data-path="note 16.txt"]`))
		b.see("This is note number 16.", "16 of 16")
		b.wantValue("document.elementFromPoint(100, 300).closest('.sheet')?.textContent", "This is note number 16.")

		b.eval("document.querySelector('[aria-label=\"Previous file\"]').focus()")
		run(b, chromedp.KeyEvent("\r\r"))
		b.see("This is note number 14.")
	})
}

package site

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/seal"
	"github.com/keyturn/keyturn/internal/files/ktstream"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"golang.org/x/net/http/httpguts"
	"golang.org/x/text/encoding/htmlindex"
)

func serve(name, content string, headers ...string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	Serve(w, r, name, name, strings.NewReader(content))
	return w
}

func TestFind(t *testing.T) {
	files := []string{"index.html", "a.pdf", "guide/index.html", "old/index.htm", "about.html", "img/a.png", ".html"}
	exists := func(name string) bool { return slices.Contains(files, name) }
	for requested, want := range map[string]string{
		"": "index.html", "a.pdf": "a.pdf", "guide/": "guide/index.html", "guide": "guide/index.html after a slash",
		"old/": "old/index.htm", "about": "about.html", "about/": "about.html",
		"img": "", "img/": "", "a.pdf/": "", "../a.pdf": "", "/a.pdf": "",
	} {
		got, addSlash, found := Find(requested, exists)
		if addSlash {
			got += " after a slash"
		}
		if got != want || found != (want != "") {
			t.Errorf("%q gives %q, %v, want %q", requested, got, found, want)
		}
	}
}

func TestOnlyARealPDFLeavesTheSandbox(t *testing.T) {
	const page = "<html><script>alert(1)</script>"
	for _, c := range []struct{ name, content, kind string }{
		{"a.html", page, "text/html; charset=utf-8"},
		{"a.SVG", page, "image/svg+xml"},
		{"a.xml", page, "application/xml"},
		{"a.png", page, "image/png"},
		{"a.pdf", page, pdfType},
		{"a", page, "application/octet-stream"},
		{"a.html", "%PDF-1.7", "text/html; charset=utf-8"},
		{"real.pdf", "%PDF-1.7", pdfType},
	} {
		w := serve(c.name, c.content)
		policy := w.Header().Get("Content-Security-Policy")
		if strings.HasPrefix(policy, "sandbox ") == (c.name == "real.pdf") || strings.Contains(policy, "same-origin") {
			t.Errorf("%s has the policy %q", c.name, policy)
		}
		for name, want := range map[string]string{
			"Content-Type": c.kind, "X-Content-Type-Options": "nosniff", "Cache-Control": "no-store",
			"Referrer-Policy": "no-referrer", "X-Robots-Tag": "noindex, nofollow, noarchive",
		} {
			if got := w.Header().Get(name); got != want {
				t.Errorf("%s has %s: %s", c.name, name, got)
			}
		}
		if !strings.Contains(c.kind, "html") && w.Body.String() != c.content {
			t.Errorf("%s is served as %q", c.name, w.Body)
		}
	}
}

func TestRanges(t *testing.T) {
	for asked, want := range map[string]string{
		"bytes=2-4": "206 bytes 2-4/10 234", "bytes=7-": "206 bytes 7-9/10 789", "bytes=-2": "206 bytes 8-9/10 89",
		"bytes=-99": "206 bytes 0-9/10 0123456789", "bytes=9-99999999999999999999": "206 bytes 9-9/10 9",
		"bytes=10-": "416 bytes */10 ", "bytes=-0": "416 bytes */10 ", "bytes=4-2": "416 bytes */10 ",
		"bytes=0-1,4-5": "200  0123456789", "lines=1-2": "200  0123456789", "bytes=-": "200  0123456789",
	} {
		w := serve("a.mp4", "0123456789", "Range", asked)
		got := w.Result().Status[:4] + w.Header().Get("Content-Range") + " " + w.Body.String()
		if got != want || w.Header().Get("Cache-Control") != "no-store" {
			t.Errorf("%s gives %q, want %q", asked, got, want)
		}
	}
	if w := serve("a.css", "a{b:url(/c)}", "Range", "bytes=2-"); w.Code != 200 || w.Body.String() != "a{b:url(./c)}" {
		t.Errorf("a range of a style sheet gives %d, %q", w.Code, w.Body)
	}
}

func TestSavedAndFetchedPagesAreExact(t *testing.T) {
	const page = `<a href="/b">`
	w := httptest.NewRecorder()
	Save(w, httptest.NewRequest(http.MethodGet, "/", nil), "d/é\r\n\".html", strings.NewReader(page))
	if got := w.Header().Get("Content-Disposition"); got != "attachment; filename*=utf-8''%C3%A9%0D%0A%22.html" ||
		w.Body.String() != page || !strings.HasPrefix(w.Header().Get("Content-Security-Policy"), "sandbox ") {
		t.Errorf("saved as %v, %q", w.Header(), w.Body)
	}
	if got := serve("a.html", page, "Sec-Fetch-Dest", "empty").Body.String(); got != page {
		t.Errorf("fetched as %q", got)
	}
}

func TestCharsetGoesIntoTheHeader(t *testing.T) {
	for _, c := range []struct{ page, charset, text string }{
		{"<meta charset=Shift_JIS>\x93\xfa", "; charset=shift_jis", "\x93\xfa"},
		{`<meta content="text/html; charset=latin1" http-equiv=Content-Type>` + "\xe9", "; charset=latin1", "\xe9"},
		{"<!-- <meta charset=koi8-r> --><meta charset=nonsense>é", "; charset=utf-8", "é"},
		{"<meta charset=utf-16>é", "; charset=utf-8", "é"},
		{"\uFEFF<meta charset=latin1>é", "; charset=utf-8", "é"},
		{"a" + strings.Repeat("é", headSize), "; charset=utf-8", "é"},
		{"\xff\xfe<\x00p\x00>\x00\xe9\x00", "; charset=utf-8", "</script><p>é"},
		{"\xfe\xff\x00<\x00p\x00>\x00\xe9", "; charset=utf-8", "</script><p>é"},
		{"caf\xe9", "", "caf\xe9"},
	} {
		w := serve("a.html", c.page)
		if got := w.Header().Get("Content-Type"); got != htmlType+c.charset ||
			!strings.HasSuffix(w.Body.String(), c.text) {
			t.Errorf("%.60q is served as %s", c.page, got)
		}
	}
}

func sealed(plaintext []byte) []byte {
	var out bytes.Buffer
	must.Get(seal.SealStream(&out, escrow.Key{1}, "shop:YQ", bytes.NewReader(plaintext)))
	return out.Bytes()
}

func unsealed(entry []byte) *seal.Stream {
	return must.Get(seal.OpenStream(escrow.Key{1}, "shop:YQ", bytes.NewReader(entry), int64(len(entry))))
}

func TestDamageBreaksTheConnection(t *testing.T) {
	entry := sealed(bytes.Repeat([]byte("<p>a{b:c}\n"), 300_000))
	entry[len(entry)-1] ^= 1
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		Serve(w, r, r.URL.Path[1:], r.URL.Path[1:], unsealed(entry))
	}))
	defer server.Close()
	for _, name := range []string{"a.html", "a.css", "a.mp4"} {
		answer, err := server.Client().Get(server.URL + "/" + name)
		must.Succeed(t, err)
		if n, err := io.Copy(io.Discard, answer.Body); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("%s ends after %d bytes with %v", name, n, err)
		}
		answer.Body.Close()
	}
}

// A countingWriter is a ResponseWriter that counts its writes.
type countingWriter struct {
	http.ResponseWriter
	body   io.Writer
	writes int
}

func (c *countingWriter) Write(p []byte) (int, error) {
	c.writes++
	return c.body.Write(p)
}

func TestALongRangeIsWrittenASegmentAtATime(t *testing.T) {
	plaintext := make([]byte, 5*ktstream.SegmentSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(plaintext)
	entry := sealed(plaintext)
	entry[len(entry)-1] ^= 1 // Damage that is read ahead, beyond the range, does not count.
	var body bytes.Buffer
	w := &countingWriter{ResponseWriter: httptest.NewRecorder(), body: &body}
	r := httptest.NewRequest(http.MethodGet, "/", nil)
	r.Header.Set("Range", "bytes=100-4999999")
	Serve(w, r, "a.mp4", "a.mp4", unsealed(entry))
	if !bytes.Equal(body.Bytes(), plaintext[100:5_000_000]) || w.writes != 5 {
		t.Errorf("%d bytes in %d writes", body.Len(), w.writes)
	}
}

func TestMemoryDoesNotFollowSize(t *testing.T) {
	filler := strings.Repeat("x", 8<<20)
	for _, start := range []string{
		"html:<script>", "html:<style>a{b:url(", "html:<img src='", "html:<!--", "html:<", "css:a{b:url(", "css:",
	} {
		extension, text, _ := strings.Cut(start, ":")
		content := strings.NewReader(text + filler)
		w := &countingWriter{ResponseWriter: httptest.NewRecorder(), body: io.Discard}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		Serve(w, httptest.NewRequest(http.MethodGet, "/", nil), "a", "a."+extension, content)
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; used > 2<<20 || content.Len() > 0 || w.writes > 200 {
			t.Errorf("%s takes %d bytes and %d writes, and leaves %d", start, used, w.writes, content.Len())
		}
	}
}

func BenchmarkServe(b *testing.B) {
	line := `<tr class="row"><td><a href="/a/b.html">Some text in a table</a></td></tr> a{b:url(/c.png)}` + "\n"
	plaintext := bytes.Repeat([]byte(line), 32<<20/len(line))
	entry := sealed(plaintext)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if name := r.URL.Path[1:]; name == "ServeContent" {
			http.ServeContent(w, r, "a.mp4", time.Time{}, unsealed(entry))
		} else {
			Serve(w, r, name, name, unsealed(entry))
		}
	}))
	defer server.Close()
	for _, name := range []string{"a.mp4", "ServeContent", "a.html", "a.css"} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(plaintext)))
			buffer := make([]byte, ktstream.SegmentSize)
			for b.Loop() {
				answer, err := server.Client().Get(server.URL + "/" + name)
				must.Succeed(b, err)
				must.Get(io.CopyBuffer(struct{ io.Writer }{io.Discard}, answer.Body, buffer))
				answer.Body.Close()
			}
		})
	}
}

func FuzzRangeAgreesWithNetHTTP(f *testing.F) {
	for _, asked := range []string{"bytes=1-5", "bytes=-3", "bytes=7-", "bytes=0-99999999999999999999"} {
		f.Add(asked, uint8(10))
	}
	f.Fuzz(func(t *testing.T, asked string, size uint8) {
		request, theirs := httptest.NewRequest(http.MethodGet, "/", nil), httptest.NewRecorder()
		request.Header.Set("Range", asked)
		start, end, status := askedRange(request.Header, int64(size))
		if start < 0 || start > end || end > int64(size) || (status == http.StatusOK && end-start != int64(size)) {
			t.Fatalf("%q of %d bytes is %d, from %d to %d", asked, size, status, start, end)
		}
		http.ServeContent(theirs, request, "", time.Time{}, bytes.NewReader(make([]byte, size)))
		ours, want := fmt.Sprintf("bytes %d-%d/%d", start, end-1, size), theirs.Header().Get("Content-Range")
		if status != http.StatusOK && theirs.Code == http.StatusPartialContent && theirs.Body.Len() > 0 &&
			ours != want {
			t.Errorf("%q is %s, and %s to net/http", asked, ours, want)
		}
	})
}

func FuzzCharset(f *testing.F) {
	f.Add(`<meta http-equiv=content-type content="text/html; charset=latin1">`)
	f.Add(`<meta charset=" Shift_JIS ">`)
	f.Add("\xff\xfe<\x00")
	f.Fuzz(func(t *testing.T, text string) {
		page, charset, err := readPage(strings.NewReader(text))
		must.Succeed(t, err)
		if _, err := htmlindex.Get(charset); charset != "" && (err != nil || !httpguts.ValidHeaderFieldValue(charset)) {
			t.Errorf("%q has the charset %q", text, charset)
		}
		isUTF16 := strings.HasPrefix(text, "\xff\xfe") || strings.HasPrefix(text, "\xfe\xff")
		if got := must.Get(io.ReadAll(page)); (isUTF16 && !utf8.Valid(got)) || (!isUTF16 && string(got) != text) {
			t.Errorf("%q becomes %q", text, got)
		}
	})
}

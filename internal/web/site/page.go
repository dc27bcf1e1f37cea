package site

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/url"
	"regexp"
	"strings"

	"golang.org/x/net/html"

	"github.com/keyturn/keyturn/internal/web"
)

const byteOrderMark = "\uFEFF"

var jsonString = regexp.MustCompile(`"(?:[^"\\]|\\.)*"`)

// scriptElement returns the script that every page starts with. It is ASCII, and so fits any charset.
func scriptElement(requested, name string) string {
	return fmt.Sprintf(`<script data-root="%s/" data-path="%s">%s</script>`,
		placeOf(requested).root, html.EscapeString(url.PathEscape(name)), web.SiteScript)
}

// A pageRewriter makes a page's root addresses relative and adds a script. It copies all other bytes as they are.
type pageRewriter struct {
	place  place
	script string // empty once it has been written
	// These are for Check, and may be nil. An address in an element's text has no attribute.
	see        func(t *tag)
	seeAddress func(t *tag, attribute, address string)
	seeScript  io.Writer

	open    *tag // the element whose text comes next, if that is not markup
	hasBase bool
}

// rewrite holds at most limit bytes of a token. A longer tag keeps its addresses, which the script then mends.
func (p *pageRewriter) rewrite(out *bufio.Writer, page io.Reader, limit int) error {
	in := &source{r: page}
	for {
		z := html.NewTokenizer(in)
		z.SetMaxBuf(limit)
		for kind := z.Next(); kind != html.ErrorToken && len(z.Raw()) < limit; kind = z.Next() {
			if err := p.token(out, z, kind); err != nil {
				return err
			}
		}
		switch err := z.Err(); {
		case errors.Is(err, io.EOF):
			p.writeScript(out)
			_, err = out.Write(z.Raw())
			return err
		case err != nil && !errors.Is(err, html.ErrBufferExceeded):
			return err
		}
		in.unread(z.Raw(), z.Buffered())
		if err := p.longToken(out, in, z.Raw()); err != nil {
			return err
		}
	}
}

// token writes one token. The writer keeps its first error, so only the last write is checked.
func (p *pageRewriter) token(out *bufio.Writer, z *html.Tokenizer, kind html.TokenType) (err error) {
	raw, open := z.Raw(), p.open
	p.open = nil
	switch {
	case kind == html.StartTagToken || kind == html.SelfClosingTagToken:
		t := parseTag(string(raw))
		if t.name != "html" && t.name != "head" {
			p.writeScript(out)
		}
		// What noscript holds is markup to a reader without scripts, and in SVG "/>" closes any element.
		if t.name == "noscript" || (kind == html.SelfClosingTagToken && t.name != "script") {
			z.NextIsNotRawText()
		} else if rawText[t.name] {
			p.open = t
		}
		_, err = out.WriteString(p.startTag(t))
	case kind == html.TextToken && open != nil && open.name == "style":
		_, err = out.WriteString(mapCSS(string(raw), p.inStyle(open)))
	case kind == html.TextToken && open != nil && open.has("type", "importmap"):
		_, err = out.WriteString(jsonString.ReplaceAllStringFunc(string(raw), func(quoted string) string {
			return `"` + p.address(open, "", quoted[1:len(quoted)-1]) + `"`
		}))
	case kind == html.TextToken && open != nil:
		_, err = p.textWriter(out, open).Write(raw)
	default:
		if kind == html.EndTagToken || (kind == html.TextToken && !isBlank(raw)) {
			p.writeScript(out)
		}
		_, err = out.Write(raw)
	}
	return err
}

// textWriter returns where the text of an element goes that is copied as it is.
func (p *pageRewriter) textWriter(out io.Writer, open *tag) io.Writer {
	if open.name == "script" && p.seeScript != nil {
		return io.MultiWriter(out, p.seeScript)
	}
	return out
}

func isBlank(text []byte) bool { return len(bytes.Trim(text, space+byteOrderMark)) == 0 }

// writeScript is called before the first content. Before the doctype, the script would change the page's layout.
func (p *pageRewriter) writeScript(out *bufio.Writer) {
	_, _ = out.WriteString(p.script) // The next write, or Flush, returns the error.
	p.script = ""
}

func (p *pageRewriter) startTag(t *tag) string {
	// No policy stops these hints, which tell another site that the page was opened.
	if t.name == "link" && t.has("rel", "preconnect", "dns-prefetch", "prerender") && !t.has("rel", "stylesheet") {
		return "<link>"
	}
	if p.see != nil {
		p.see(t)
	}
	rewritten := t.rewrite(func(attribute, address string) string { return p.address(t, attribute, address) })
	if t.name == "base" && !p.hasBase && t.get("href") != "" {
		p.hasBase = true
		if base := p.place.resolve(t.get("href")); isInside(base) {
			p.place = placeOf(strings.TrimPrefix(base.Path, "/"))
		}
	}
	return rewritten
}

func (p *pageRewriter) address(t *tag, attribute, address string) string {
	if p.seeAddress != nil {
		p.seeAddress(t, attribute, address)
	}
	return p.place.relative(address)
}

func (p *pageRewriter) inStyle(style *tag) func(string) string {
	return func(address string) string { return p.address(style, "", address) }
}

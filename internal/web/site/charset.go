package site

import (
	"bytes"
	"cmp"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/html"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
)

// headSize is how far into a page its charset is looked for.
const headSize = 16 << 10

var charsetInContent = regexp.MustCompile(`(?i)charset\s*=\s*["']?([^\s"';]+)`)

// readPage returns a page's bytes and their charset, or "" if the browser is to guess. The charset must go into the
// header, since the added script pushes a declaration beyond where browsers look. Only UTF-16 is converted.
func readPage(content io.Reader) (page io.Reader, charset string, err error) {
	head, err := io.ReadAll(io.LimitReader(content, headSize))
	page = io.MultiReader(bytes.NewReader(head), content)
	switch {
	case bytes.HasPrefix(head, []byte("\xFF\xFE")), bytes.HasPrefix(head, []byte("\xFE\xFF")):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder().Reader(page), "utf-8", err
	case bytes.HasPrefix(head, []byte(byteOrderMark)):
		return page, "utf-8", err
	}
	if charset = declaredCharset(head); charset == "" && startsAsUTF8(head) {
		charset = "utf-8"
	}
	return page, charset, err
}

func declaredCharset(head []byte) string {
	z := html.NewTokenizer(bytes.NewReader(head))
	for kind := z.Next(); kind != html.ErrorToken; kind = z.Next() {
		if kind != html.StartTagToken && kind != html.SelfClosingTagToken {
			continue
		}
		t := parseTag(string(z.Raw()))
		if t.name != "meta" {
			continue
		}
		label := t.get("charset")
		match := charsetInContent.FindStringSubmatch(t.get("content"))
		if match != nil && t.has("http-equiv", "content-type") {
			label = cmp.Or(label, match[1])
		}
		if declared, err := htmlindex.Get(label); err == nil {
			name, _ := htmlindex.Name(declared)
			if strings.HasPrefix(name, "utf-16") {
				return "utf-8" // A page in UTF-16 could not have been read this far, as browsers also reason.
			}
			return strings.ToLower(strings.Trim(label, space))
		}
	}
	return ""
}

// startsAsUTF8 allows for a character that the end of head cuts.
func startsAsUTF8(head []byte) bool {
	if len(head) == headSize {
		head = bytes.TrimRightFunc(head, func(r rune) bool { return r == utf8.RuneError })
	}
	return utf8.Valid(head)
}

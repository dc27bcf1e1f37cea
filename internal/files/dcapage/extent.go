package dcapage

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/html"
)

var (
	rawTextElements = strings.Fields("iframe noembed noframes plaintext script style textarea title xmp")
	// optionalEnd lists the elements whose end tag HTML lets an author, or a minifier, leave out.
	optionalEnd = strings.Fields("caption dd dt li option optgroup p rp rt tbody td tfoot th thead tr")
	unmarkable  = strings.Fields("area base body br col embed head hr html iframe " +
		"img input link meta plaintext source track wbr")
)

// A tag is a start or end tag and its place in the source.
type tag struct {
	name         string
	attributes   []html.Attribute
	start, end   int
	isEnd        bool
	opensRawText bool
}

// scan returns every tag, and last an empty one at the end of the source.
func scan(source []byte) []tag {
	var tags []tag
	tokens := html.NewTokenizer(bytes.NewReader(source))
	for offset := 0; ; {
		kind := tokens.Next()
		if kind == html.ErrorToken {
			return append(tags, tag{start: len(source), end: len(source)})
		}
		start := offset
		offset += len(tokens.Raw())
		if kind != html.StartTagToken && kind != html.SelfClosingTagToken && kind != html.EndTagToken {
			continue
		}
		token := tokens.Token()
		t := tag{name: token.Data, attributes: token.Attr, start: start, end: offset, isEnd: kind == html.EndTagToken}
		t.opensRawText = kind == html.StartTagToken && slices.Contains(rawTextElements, t.name)
		if !t.opensRawText {
			// What stands in <noscript>, or after SVG's <title/>, is markup too.
			tokens.NextIsNotRawText()
		}
		tags = append(tags, t)
	}
}

// endsInTree returns, for each marked element that a browser would build, the
// index of the tag that ends it.
//
// The parser reports no positions. So it is given the page with a numbered
// comment before every tag: the highest number inside an element is its end.
func endsInTree(source []byte, tags []tag) (map[string][]int, error) {
	label := rand.Text()
	var numbered bytes.Buffer
	copied := 0
	for i, t := range tags {
		numbered.Write(source[copied:t.start])
		copied = t.start
		if i == 0 || !tags[i-1].opensRawText {
			fmt.Fprintf(&numbered, "<!--%s%d-->", label, i)
		}
	}
	page := bytes.NewReader(bytes.TrimPrefix(numbered.Bytes(), []byte("\uFEFF")))
	root, err := html.ParseWithOptions(page, html.ParseOptionEnableScripting(false))
	if err != nil {
		return nil, fmt.Errorf("the page cannot be read as HTML: %w", err)
	}
	ends := map[string][]int{}
	for element := range root.Descendants() {
		name, marked := attribute(element.Attr, nameAttribute)
		if !marked {
			continue
		}
		last := -1
		for inner := range element.Descendants() {
			if digits, ok := strings.CutPrefix(inner.Data, label); ok && inner.Type == html.CommentNode {
				number, _ := strconv.Atoi(digits)
				last = max(last, number)
			}
		}
		ends[name] = append(ends[name], last)
	}
	return ends, nil
}

// closingTag returns the end tag of the element that tags[open] starts, or an
// empty tag where its end is implied. The parser's view and the author's, which
// is taken to be plain nesting, must agree.
func closingTag(tags []tag, open int, parsed []int) (tag, error) {
	name := tags[open].name
	written := matchingEnd(tags, open)
	switch {
	case slices.Contains(unmarkable, name):
		return tag{}, fmt.Errorf("<%s> cannot be marked: mark an element such as a <div> that holds the content", name)
	case len(parsed) == 0:
		return tag{}, fmt.Errorf("a browser ignores this <%s> where it stands", name)
	case written >= 0 && (written == parsed[0] || tags[open].opensRawText):
		return tags[written], nil
	case written >= 0:
		return tag{}, fmt.Errorf("a browser does not end this <%s> at its </%s>: "+
			"mend the tags inside it, or mark a <div> around it", name, name)
	case slices.Contains(optionalEnd, name) && parsed[0] > open:
		return tag{start: tags[parsed[0]].start, end: tags[parsed[0]].start}, nil
	}
	return tag{}, fmt.Errorf("this <%s> has no </%s>", name, name)
}

// matchingEnd returns the index of the end tag that balances tags[open], or -1.
func matchingEnd(tags []tag, open int) int {
	depth := 0
	for i := open; i < len(tags); i++ {
		switch {
		case tags[i].name != tags[open].name:
		case !tags[i].isEnd:
			depth++
		case depth == 1:
			return i
		default:
			depth--
		}
	}
	return -1
}

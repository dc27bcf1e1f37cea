// Package dcapage finds the marked elements of an HTML page, and swaps their
// content without touching any other byte.
package dcapage

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/html"
	"golang.org/x/text/encoding"

	"github.com/keyturn/keyturn/internal/files/textfile"
)

// ManifestClass is the class of the script element that carries a manifest.
const ManifestClass = "dca-manifest"

const (
	nameAttribute     = "data-dca-content-name"
	scopeAttribute    = "data-dca-scope"
	typeAttribute     = "data-dca-content-type"
	resourceAttribute = "data-dca-resource-id"
)

// A Page is an HTML page with its marked elements, in order.
type Page struct {
	Marks       []Mark
	ResourceID  string
	HasManifest bool
	source      []byte
	charset     encoding.Encoding // nil for UTF-8
}

// A Mark is one element with data-dca-content-name.
type Mark struct {
	Name, Scope, ContentType string
	// Content is the source between the element's tags, as UTF-8.
	Content []byte

	start, end int // of Content
	after      int // the end of the end tag
	rawText    bool
}

// Parse reads a page. Where a browser and the page's author might disagree on
// what is inside a marked element it fails, because the difference would be
// published in the clear.
func Parse(source []byte) (*Page, error) {
	if bytes.IndexByte(source, 0) >= 0 {
		text, err := textfile.Decode(source)
		if err != nil {
			return nil, fmt.Errorf("the page cannot be read as HTML: %w", err)
		}
		// It was UTF-16. A byte-order mark outranks the charset that the page declares.
		source = []byte("\uFEFF" + text)
	}
	page := &Page{source: source}
	if !bytes.Contains(bytes.ToLower(source), []byte("data-dca-")) {
		return page, nil
	}
	tags := scan(source)
	page.charset = legacyCharset(source, tags)
	ends, err := endsInTree(source, tags)
	if err != nil {
		return nil, err
	}
	for i, tag := range tags {
		if err := page.add(tags, i, ends); err != nil {
			return nil, fmt.Errorf("line %d: %w", 1+bytes.Count(source[:tag.start], []byte("\n")), err)
		}
	}
	if len(ends) != len(page.Marks) {
		return nil, errors.New("a marked element stands where it cannot be cut out, such as in an SVG title or style")
	}
	page.ResourceID = page.decodeValue(page.ResourceID)
	return page, nil
}

// add takes note of what the tag at index i says.
func (p *Page) add(tags []tag, i int, ends map[string][]int) error {
	open := tags[i]
	p.HasManifest = p.HasManifest || open.isManifest()
	if id, ok := attribute(open.attributes, resourceAttribute); ok {
		if p.ResourceID != "" && p.ResourceID != id {
			return fmt.Errorf("the page has two values for %s", resourceAttribute)
		}
		p.ResourceID = id
	}
	name, marked := attribute(open.attributes, nameAttribute)
	scope, scoped := attribute(open.attributes, scopeAttribute)
	switch {
	case !marked && scoped:
		return fmt.Errorf("<%s> has %s but no %s, so it would not be encrypted",
			open.name, scopeAttribute, nameAttribute)
	case !marked:
		return open.checkSpelling()
	case name == "":
		return fmt.Errorf("%s is empty", nameAttribute)
	case scoped && scope == "":
		return fmt.Errorf("%s is empty", scopeAttribute)
	case len(p.Marks) > 0 && open.start < p.Marks[len(p.Marks)-1].end:
		return fmt.Errorf("%q is inside %q, and marked elements cannot nest", name, p.Marks[len(p.Marks)-1].Name)
	case len(ends[name]) > 1:
		return fmt.Errorf("a browser sees more than one element named %q: give each its own name, and close it", name)
	}
	closing, err := closingTag(tags, i, ends[name])
	if err != nil {
		return fmt.Errorf("%q: %w", name, err)
	}
	mark := Mark{
		Name: p.decodeValue(name), Scope: p.decodeValue(scope),
		start: open.end, end: closing.start, after: closing.end, rawText: open.opensRawText,
	}
	mark.ContentType, _ = attribute(open.attributes, typeAttribute)
	mark.Content = p.decode(p.source[mark.start:mark.end])
	if !utf8.Valid(mark.Content) {
		return fmt.Errorf("%q is not UTF-8, and the page declares no other charset: "+
			"save the page as UTF-8, or add <meta charset>", name)
	}
	p.Marks = append(p.Marks, mark)
	return nil
}

// Gate returns the page with the placeholder in each marked element that can
// hold HTML, and the manifest element after the last.
func (p *Page) Gate(placeholder, manifest string) []byte {
	placeholder, manifest = p.encode(placeholder, manifest)
	return p.replace(manifest, func(mark Mark) []byte {
		if mark.rawText {
			return nil
		}
		return []byte(placeholder)
	})
}

// Fill returns the page with the given content back in its elements.
func (p *Page) Fill(content map[string][]byte) []byte {
	return p.replace("", func(mark Mark) []byte {
		if opened, ok := content[mark.Name]; ok {
			return opened
		}
		return mark.Content
	})
}

func (p *Page) replace(afterLast string, inside func(Mark) []byte) []byte {
	var out []byte
	copied := 0
	for _, mark := range p.Marks {
		out = append(out, p.source[copied:mark.start]...)
		out = append(out, inside(mark)...)
		out = append(out, p.source[mark.end:mark.after]...)
		copied = mark.after
	}
	return append(append(out, afterLast...), p.source[copied:]...)
}

// Manifests returns the text of each manifest element of a page.
func Manifests(source []byte) (texts [][]byte) {
	tags := scan(source)
	for i, tag := range tags {
		if tag.isManifest() {
			texts = append(texts, source[tag.end:tags[i+1].start])
		}
	}
	return texts
}

func (t tag) isManifest() bool {
	class, _ := attribute(t.attributes, "class")
	return t.name == "script" && slices.Contains(strings.Fields(class), ManifestClass)
}

// checkSpelling catches a mistyped mark, which would leave its element in the clear.
func (t tag) checkSpelling() error {
	for _, a := range t.attributes {
		letters := strings.NewReplacer("-", "", "_", "").Replace(a.Key)
		if a.Key != typeAttribute && (strings.HasPrefix(letters, "datadcacont") || letters == "datadcaname") {
			return fmt.Errorf("<%s> has the attribute %q: write %s", t.name, a.Key, nameAttribute)
		}
	}
	return nil
}

func attribute(attributes []html.Attribute, key string) (string, bool) {
	for _, a := range attributes {
		if a.Key == key {
			return textfile.Trim(a.Val), true
		}
	}
	return "", false
}

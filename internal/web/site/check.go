package site

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// A problem is a kind of thing that cannot work. Its sentence has a place for examples.
type problem int

const (
	outsideCode problem = iota
	outsideMedia
	missingFile
	sendingForm
	embeddedPDF
	serviceWorker
	worker
	rootNavigation
	unreadable
)

var sentences = [...]string{
	outsideCode:    "Scripts, styles and fonts from other sites will not load: %s. Copy them into the folder.",
	outsideMedia:   "Images, media and frames from other sites will not load: %s.",
	missingFile:    "Pages refer to files that are not among those shared: %s.",
	sendingForm:    "Forms that post, or that go to another site, will not be sent: %s.",
	embeddedPDF:    "A PDF cannot be shown inside a page, though a link to it works: %s.",
	serviceWorker:  "Service workers will not run: %s.",
	worker:         "Web workers will not start from a file: %s.",
	rootNavigation: "A script cannot set location to an address that starts with a slash: %s.",
	unreadable:     "These files could not be read, and were not checked: %s.",
}

// inScripts finds what a script cannot do. Each pattern starts with a literal, which keeps the search fast.
var inScripts = map[problem]*regexp.Regexp{
	serviceWorker:  regexp.MustCompile(`serviceWorker\s*\.\s*register\s*\(`),
	worker:         regexp.MustCompile(`new (Shared)?Worker\s*\(\s*(["'\x60][^bd]|new URL)`),
	rootNavigation: regexp.MustCompile(`location(\.href\s*=|\s*=|\.assign\(|\.replace\()\s*["'\x60]/[^/]`),
	outsideCode:    regexp.MustCompile(`import\s*(\(|[\w\s{},*$]{1,200}from)?\s*["'](https?:)?//`),
}

const (
	maxExamples      = 3
	maxExampleLength = 80
)

// Check names, in sentences for the sender, what in these files cannot work when served.
// There is one sentence for each kind of problem, with a few examples.
func Check(files fs.FS, names []string) []string {
	c := &checker{shared: make(map[string]bool, len(names))}
	for _, name := range names {
		c.shared[name] = true
	}
	for _, name := range slices.Sorted(slices.Values(names)) {
		if err := c.file(files, name); err != nil {
			c.note(unreadable, name, name)
		}
	}
	var found []string
	for kind, examples := range c.examples {
		if len(examples) == 0 {
			continue
		}
		var texts []string
		for _, e := range examples[:min(len(examples), maxExamples)] {
			texts = append(texts, e.String())
		}
		if len(examples) > maxExamples {
			texts = append(texts, "and more")
		}
		found = append(found, fmt.Sprintf(sentences[kind], strings.Join(texts, ", ")))
	}
	return found
}

// An example is something that cannot work, and the first file that has it.
type example struct{ what, file string }

// String quotes both, since they come from the files and go to a terminal.
func (e example) String() string {
	if e.what == e.file {
		return fmt.Sprintf("%.*q", maxExampleLength, e.file)
	}
	return fmt.Sprintf("%.*q in %.*q", maxExampleLength, e.what, maxExampleLength, e.file)
}

type checker struct {
	shared   map[string]bool
	examples [len(sentences)][]example
}

func (c *checker) note(kind problem, what, file string) {
	known := c.examples[kind]
	if len(known) <= maxExamples && !slices.ContainsFunc(known, func(e example) bool { return e.what == what }) {
		c.examples[kind] = append(known, example{what, file})
	}
}

func (c *checker) file(files fs.FS, name string) error {
	kind := mediaType(name)
	if kind != htmlType && kind != cssType && kind != scriptType {
		return nil
	}
	file, err := files.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	scripts := &scriptSearch{found: func(kind problem) { c.note(kind, name, name) }}
	switch kind {
	case cssType:
		return rewriteCSS(io.Discard, file, func(address string) string {
			c.load(placeOf(name), name, address, styleProblem(address))
			return address
		})
	case scriptType:
		_, err = io.Copy(scripts, file)
		return err
	}
	text, _, err := readPage(file)
	page := &pageRewriter{place: placeOf(name), seeScript: scripts}
	page.see = func(t *tag) {
		if t.name == "form" && t.has("method", "post") {
			c.note(sendingForm, name, name)
		}
	}
	page.seeAddress = func(t *tag, attribute, address string) { c.inPage(page.place, name, t, attribute, address) }
	return errors.Join(err, page.rewrite(bufio.NewWriter(io.Discard), text, maxToken))
}

func (c *checker) inPage(from place, file string, t *tag, attribute, address string) {
	if attribute != "" {
		address = html.UnescapeString(address)
	}
	target := from.resolve(address)
	switch {
	case target == nil, t.name == "base":
	case attribute == "style", t.name == "style":
		c.load(from, file, address, styleProblem(address))
	case attribute == "action", attribute == "formaction":
		if target.Host != "" {
			c.note(sendingForm, file, file)
		}
	case t.name == "a", t.name == "area", t.name == "meta":
		if isInside(target) {
			c.load(from, file, address, missingFile)
		}
	case t.name == "script":
		// An import map also holds names, and prefixes of addresses.
		if attribute != "" || target.Host != "" {
			c.load(from, file, address, outsideCode)
		}
	case t.name == "link":
		if t.has("rel", "stylesheet", "modulepreload") {
			c.load(from, file, address, outsideCode)
		}
	case isInside(target) && mediaType(target.Path) == pdfType:
		c.note(embeddedPDF, target.Path[1:], file)
	default:
		c.load(from, file, address, outsideMedia)
	}
}

// load notes an address that leads to no file, or as ifOutside one that leads to another site.
func (c *checker) load(from place, file, address string, ifOutside problem) {
	switch target := from.resolve(address); {
	case target == nil:
	case target.Host != "":
		c.note(ifOutside, target.Host, file)
	case isInside(target) && target.Path != "/"+from.path:
		if _, _, found := Find(target.Path[1:], func(name string) bool { return c.shared[name] }); !found {
			c.note(missingFile, target.Path, file)
		}
	}
}

// styleProblem tells a style sheet's images from its fonts and imports.
func styleProblem(address string) problem {
	if strings.HasPrefix(mediaType(address[:indexAny(address, 0, "?#")]), "image/") {
		return outsideMedia
	}
	return outsideCode
}

// A scriptSearch looks for inScripts in what is written to it.
type scriptSearch struct {
	found func(problem)
	text  []byte
}

func (s *scriptSearch) Write(p []byte) (int, error) {
	// The end of the last piece is kept, since a match may span two.
	const overlap = 256
	s.text = append(append(s.text[:0], s.text[max(len(s.text)-overlap, 0):]...), p...)
	for kind, pattern := range inScripts {
		if pattern.Match(s.text) {
			s.found(kind)
		}
	}
	return len(p), nil
}

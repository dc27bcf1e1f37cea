// Package dcasite gates a static site: it encrypts the marked elements of each
// page, copies every other file, and makes sure that the encrypted text is not
// also published in the clear.
package dcasite

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/filekind"
	"github.com/keyturn/keyturn/internal/files/dcapage"
	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/release/dca"
)

var (
	pageExtensions       = []string{".html", ".htm", ".xhtml", ".shtml"}
	compressedExtensions = []string{".gz", ".br", ".zst"}
	// A browser client's own code may contain a marked element as text.
	scriptExtensions = []string{".js", ".mjs", ".map"}
	markedTag        = regexp.MustCompile(`(?i)(<|&lt;|\\u003c)[a-z][^<>]*\sdata-dca-content-name\s*=`)
	// A repository's history holds the pages as they were written.
	historyFolders = []string{".git", ".hg", ".svn"}
)

// A Gate holds the settings of one run.
type Gate struct {
	Publisher *dca.Publisher
	// Options apply to each page. The default resource id is the page's path.
	Options dca.PageOptions
	// AllowRepeats lets encrypted text also stand in the clear, as a teaser does.
	AllowRepeats bool
	// Secrets are the paths of key files, which must not be copied into the site.
	Secrets []string
	// Force lets a file of the site replace one of another kind.
	Force bool
}

// A Page is one gated page.
type Page struct {
	Path     string
	HTML     []byte
	Manifest *dca.Manifest
}

// Page gates one page, whose path within its site is name.
func (g Gate) Page(name string, source []byte) (Page, error) {
	gated := passages{}
	page, err := g.render(name, source, gated)
	if err != nil {
		return Page{}, err
	}
	return page, gated.findIn(name, page.HTML)
}

func (g Gate) render(name string, source []byte, gated passages) (Page, error) {
	options := g.Options
	options.ResourceID = cmp.Or(options.ResourceID, name)
	html, manifest, err := g.Publisher.RenderPage(source, options)
	if err != nil {
		return Page{}, fmt.Errorf("%s: %w", name, err)
	}
	if !g.AllowRepeats {
		parsed, err := dcapage.Parse(source)
		if err != nil {
			return Page{}, err
		}
		for _, mark := range parsed.Marks {
			gated.add(name, mark)
		}
	}
	return Page{name, html, manifest}, nil
}

// Folder writes the site in source to target, and returns the pages that it
// gated. It writes nothing until every file has passed its checks.
func (g Gate) Folder(source, target string) ([]Page, error) {
	target, err := safefile.Resolve(target)
	if err != nil {
		return nil, err
	}
	if safefile.IsWithin(source, target) || safefile.IsWithin(target, source) {
		return nil, fmt.Errorf("the output %s and the site %s must be apart, or the originals would be "+
			"overwritten or published", target, source)
	}
	site := os.DirFS(source)
	names, err := g.list(source)
	if err != nil {
		return nil, err
	}
	var pages []Page
	gated := passages{}
	texts := map[string][]byte{}
	for _, name := range names {
		if copied := filepath.Join(target, name); safefile.Same(copied, filepath.Join(source, name)) {
			return nil, fmt.Errorf("%s is a link to its original, which would be overwritten: remove the link", copied)
		}
		text, isPage, err := readText(site, name)
		if err != nil {
			return nil, err
		}
		if isPage {
			page, err := g.render(name, text, gated)
			if err == nil {
				pages, text = append(pages, page), page.HTML
				err = cmp.Or(checkNoCompressedCopy(source, name), checkNoCompressedCopy(target, name))
			}
			if err != nil && !errors.Is(err, dca.ErrNothingMarked) {
				return nil, err
			}
		} else if !g.AllowRepeats && !hasExtension(name, scriptExtensions) && markedTag.Match(text) {
			return nil, fmt.Errorf("%w: %s has a marked element, but is not an HTML page and would be copied as it is",
				ErrRepeated, name)
		}
		texts[name] = text
	}
	if len(pages) == 0 {
		return nil, fmt.Errorf("%s: %w", source, dca.ErrNothingMarked)
	}
	for _, name := range names {
		if err := cmp.Or(gated.findIn(name, texts[name]), g.checkOutput(source, target, name)); err != nil {
			return nil, err
		}
	}
	for _, name := range names {
		if err := write(site, name, texts[name], filepath.Join(target, filepath.FromSlash(name))); err != nil {
			return nil, err
		}
	}
	return pages, nil
}

// checkOutput refuses to put a file of the site over one of another kind, such as a key.
func (g Gate) checkOutput(source, target, name string) (err error) {
	output := cli.Output{Path: filepath.Join(target, name), Force: g.Force}
	if output.Kind = filekind.Other; output.Check() == nil {
		return nil
	}
	if output.Kind, err = filekind.Of(filepath.Join(source, name)); err != nil {
		return err
	}
	return output.Check()
}

// list returns the site's files.
func (g Gate) list(source string) (names []string, err error) {
	err = fs.WalkDir(os.DirFS(source), ".", func(name string, entry fs.DirEntry, err error) error {
		isThisFile := func(secret string) bool { return safefile.Same(secret, filepath.Join(source, name)) }
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains(historyFolders, entry.Name()):
			return fs.SkipDir
		case entry.IsDir():
			return nil
		case !entry.Type().IsRegular():
			return fmt.Errorf("%s is a link or a special file: put a copy of what it stands for in its place", name)
		case slices.ContainsFunc(g.Secrets, isThisFile):
			return fmt.Errorf("%s is a secret key and would be published: move it out of the site", name)
		}
		names = append(names, name)
		return nil
	})
	return names, err
}

// readText returns the content of a text file, and nil for any other.
func readText(site fs.FS, name string) (text []byte, isPage bool, err error) {
	file, err := site.Open(name)
	if err != nil {
		return nil, false, err
	}
	defer file.Close()
	const sniffSize = 512
	head, err := io.ReadAll(io.LimitReader(file, sniffSize))
	if err != nil {
		return nil, false, err
	}
	kind := http.DetectContentType(bytes.TrimPrefix(head, []byte("\uFEFF")))
	isPage = hasExtension(name, pageExtensions) || (path.Ext(name) == "" && strings.HasPrefix(kind, "text/html"))
	if !isPage && !strings.HasPrefix(kind, "text/") {
		return nil, false, nil
	}
	text, err = io.ReadAll(io.MultiReader(bytes.NewReader(head), file))
	return text, isPage, err
}

func hasExtension(name string, extensions []string) bool {
	return slices.Contains(extensions, strings.ToLower(path.Ext(name)))
}

func checkNoCompressedCopy(folder, name string) error {
	for _, extension := range compressedExtensions {
		compressed := filepath.Join(folder, name+extension)
		if _, err := os.Stat(compressed); err == nil {
			return fmt.Errorf("%s may hold %s in the clear: remove it, and compress the site after gating it",
				compressed, name)
		}
	}
	return nil
}

// write saves text, or a copy of the named file if text is nil.
func write(site fs.FS, name string, text []byte, target string) error {
	if err := os.MkdirAll(filepath.Dir(target), 0o755); err != nil {
		return err
	}
	var in io.Reader = bytes.NewReader(text)
	if text == nil {
		file, err := site.Open(name)
		if err != nil {
			return err
		}
		defer file.Close()
		in = file
	}
	out, err := safefile.Replace(target, 0o644)
	if err != nil {
		return err
	}
	defer out.Discard()
	if _, err := io.Copy(out, in); err != nil {
		return err
	}
	return out.Commit()
}

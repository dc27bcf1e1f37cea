package dcasite

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/keyturn/keyturn/internal/testkit/need"
	"github.com/keyturn/keyturn/release/dca"
)

const (
	secret = "The butler’s alibi & the gardener's story both fell apart on Tuesday, said the inspector."
	story  = `<h1>Scoop</h1><div data-dca-content-name="body"><p>` + secret + `</p></div>`
)

func newGate() Gate {
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	return Gate{Publisher: &dca.Publisher{
		Domain: "news.example", SigningKey: key, RotationSecret: []byte(rand.Text() + rand.Text()),
		Issuers: []dca.Issuer{{Name: "i", UnlockURL: "/unlock", Keys: []dca.PublicKey{{Key: key.Public()}}}},
	}}
}

func newSite(t *testing.T, files map[string]string) (source, target string) {
	site := fstest.MapFS{"2026/story.html": {Data: []byte(story)}}
	for name, content := range files {
		site[name] = &fstest.MapFile{Data: []byte(content)}
	}
	root := t.TempDir()
	if err := os.CopyFS(filepath.Join(root, "site"), site); err != nil {
		t.Fatal(err)
	}
	return filepath.Join(root, "site"), filepath.Join(root, "out")
}

func TestFolderGatesPagesAndCopiesTheRest(t *testing.T) {
	copied := map[string]string{
		"about.html": "<p>caf\xe9\r\n", "logo.png": "\x89PNG\r\n\x1a\n\x00", "empty": "", ".well-known/a.json": "{}",
	}
	files := map[string]string{"OLD.HTM": story, "pretty-url": "<!doctype html>" + story, ".git/index": story}
	for name, content := range copied {
		files[name] = content
	}
	source, target := newSite(t, files)
	pages, err := newGate().Folder(source, target)
	if err != nil || len(pages) != 3 {
		t.Fatalf("Folder gated %d pages, %v", len(pages), err)
	}
	if _, id, _ := pages[0].Manifest.Resource(); id != "2026/story.html" {
		t.Errorf("resource id = %q", id)
	}
	written := 0
	_ = fs.WalkDir(os.DirFS(target), ".", func(name string, _ fs.DirEntry, _ error) error {
		if got, err := os.ReadFile(filepath.Join(target, name)); err == nil {
			written++
			if want, isCopy := copied[name]; strings.Contains(string(got), "butler") ||
				(isCopy && string(got) != want) {
				t.Errorf("%s = %q", name, got)
			}
		}
		return nil
	})
	if written != len(copied)+len(pages) {
		t.Errorf("%d files were written", written)
	}
}

func TestFolderWritesNothingThatWouldLeak(t *testing.T) {
	for name, c := range map[string]struct{ content, want string }{
		"feed.xml": {"<description>&lt;p&gt;The butler&amp;rsquo;s alibi &amp;amp; the " +
			"gardener&amp;#39;s story both fell apart on Tuesday", "feed.xml has a passage"},
		"search.json": {`["The butler\u2019s alibi \u0026 the gardener's\nstory both fell apart on Tuesday"]`,
			"search.json has a passage"},
		"meta.html":          {`<meta name="description" content="` + secret + `">` + story, "meta.html has a passage"},
		"2026/story.html.gz": {"\x1f\x8b\x08", "compress the site after"},
		"other.php": {
			`<article data-dca-content-name="body">short</article>`, "repeated in the clear: other.php has a marked",
		},
		"z.html":        {`<div data-dca-content-name="body">unclosed`, "z.html: line 1"},
		"publisher.pem": {"key", "is a secret key"},
	} {
		source, target := newSite(t, map[string]string{name: c.content})
		gate := newGate()
		gate.Secrets = []string{filepath.Join(source, "publisher.pem")}
		if _, err := gate.Folder(source, target); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: %v, want an error with %q", name, err, c.want)
		}
		if _, err := os.Stat(target); err == nil {
			t.Errorf("%s: the output was started", name)
		}
		gate.AllowRepeats = true
		if _, err := gate.Folder(source, target); (err == nil) != strings.Contains(c.want, " has a ") {
			t.Errorf("%s with repeats allowed: %v", name, err)
		}
	}
}

func TestOutputMustBeApartFromTheSite(t *testing.T) {
	source, link := newSite(t, nil)
	targets := []string{source, filepath.Join(source, "out", "deep"), filepath.Dir(source)}
	if os.Symlink(filepath.Join(source, "2026"), link) == nil {
		targets = append(targets, filepath.Join(link, "out"))
	}
	for _, target := range targets {
		if _, err := newGate().Folder(source, target); err == nil || !strings.Contains(err.Error(), "must be apart") {
			t.Errorf("%s: %v", target, err)
		}
	}
}

func TestALinkInTheOutputDoesNotCostTheOriginal(t *testing.T) {
	source, target := newSite(t, nil)
	need.Unix(t, "symbolic links")
	if err := errors.Join(os.Mkdir(target, 0o755),
		os.Symlink(filepath.Join(source, "2026"), filepath.Join(target, "2026"))); err != nil {
		t.Fatal(err)
	}
	_, err := newGate().Folder(source, target)
	if original, _ := os.ReadFile(filepath.Join(source, "2026", "story.html")); err == nil ||
		string(original) != story {
		t.Errorf("Folder = %v, and the original is %q", err, original)
	}
}

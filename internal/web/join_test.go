package web

import (
	"strings"
	"testing"
	"testing/fstest"
)

func TestJoin(t *testing.T) {
	files := fstest.MapFS{
		"lib/a.js": {Data: []byte("export const a = 1;\r\n")},
		"lib/b.js": {Data: []byte("import { a } from './a.js';\nexport async function b() {}\n")},
	}
	for entry, want := range map[string]string{
		"export { b } from './lib/b.js';\nimport { a } from './lib/a.js';": "// lib/a.js\nconst a = 1;\n\n// lib/b.js\nasync function b() {}\n\n// main.js\nexport { b };\n",
		"import { b } from './lib/b.js';\nclass a {}":                      "both lib/a.js and main.js declare a",
		"import { a as c } from './lib/a.js';":                             "cannot be joined",
		"export default 1;":                                                "cannot be joined",
		"import { a } from './main.js';":                                   "cycle",
	} {
		files["main.js"] = &fstest.MapFile{Data: []byte(entry)}
		got, err := joinModule(files, "main.js")
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q gives %q, want %q", entry, got, want)
		}
	}
}

func TestSealedPageReachesOnlyItsServer(t *testing.T) {
	for server, want := range map[string]string{
		"https://keys.example.com:8443/base": `connect-src https://keys.example.com:8443"`,
		"http://[::1]:7411":                  `connect-src http:"`,
		"":                                   `connect-src &#39;none&#39;"`,
	} {
		page, err := SealedPage("</title><b>", server)
		if text := string(page); err != nil || !strings.Contains(text, want) || strings.Contains(text, "<b>") || strings.Count(text, "</script") != 1 {
			t.Errorf("for %q: %v, %.800s", server, err, page)
		}
	}
	for _, server := range []string{"keys.example.com", "javascript:alert(1)", "https://user:secret@keys.example.com"} {
		if _, err := SealedPage("shop", server); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("for %q: %v", server, err)
		}
	}
}

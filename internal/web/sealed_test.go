package web

import (
	"strings"
	"testing"
)

// Any of these inside the inline script would change where it ends. The client's sources hold two of them.
func TestSealedPageEscapesItsScript(t *testing.T) {
	page, err := SealedPage("shop", "")
	if err != nil {
		t.Fatal(err)
	}
	text := strings.ToLower(string(page))
	for markup, want := range map[string]int{"<script": 1, "</script": 1, "<!--": 0, "</style": 1} {
		if got := strings.Count(text, markup); got != want {
			t.Errorf("the page has %q %d times, want %d", markup, got, want)
		}
	}
	if !strings.Contains(text, `\x3c!--|\x3cscript`) {
		t.Error("the script lacks the escaped pattern of client/html.js")
	}
}

func TestSealedPageReachesOnlyItsServer(t *testing.T) {
	for server, want := range map[string]string{
		"https://keys.example.com:8443/base": `connect-src https://keys.example.com:8443"`,
		"http://[::1]:7411":                  `connect-src http:"`,
		"":                                   `connect-src &#39;none&#39;"`,
	} {
		page, err := SealedPage("</title><b>", server)
		if text := string(page); err != nil || !strings.Contains(text, want) || strings.Contains(text, "<b>") {
			t.Errorf("for %q: %v, %.800s", server, err, page)
		}
	}
	for _, server := range []string{"keys.example.com", "javascript:alert(1)", "https://user:secret@keys.example.com"} {
		if _, err := SealedPage("shop", server); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("for %q: %v", server, err)
		}
	}
}

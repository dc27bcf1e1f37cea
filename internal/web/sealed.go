package web

import (
	"bytes"
	"errors"
	"html/template"
	"net/url"
	"regexp"
	"strings"
)

// The frame that shows a workbook's own HTML inherits this policy, hence the
// inline scripts. What it guards is where anything may be sent.
const pagePolicy = "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval' data:; style-src 'unsafe-inline' data:; " +
	"img-src data: blob:; media-src data: blob:; font-src data:; base-uri 'none'; form-action 'none'; connect-src "

var (
	// A policy cannot name other hosts, such as an IPv6 address.
	policyHost = regexp.MustCompile(`^[A-Za-z0-9.-]+(:\d+)?$`)
	// Inside a script element these would change where it ends.
	scriptEscaper = strings.NewReplacer("<!--", `\x3C!--`, "<script", `\x3Cscript`, "</script", `\x3C/script`)
)

// SealedPage returns the page that carries a workbook in its HTML form, without
// the zip. It asks serverURL for keys and nobody else; that is empty for a
// workbook with nothing sealed.
func SealedPage(workbook, serverURL string) ([]byte, error) {
	reach := "'none'"
	if serverURL != "" {
		server, err := url.Parse(serverURL)
		if err != nil || (server.Scheme != "http" && server.Scheme != "https") || server.Host == "" || server.User != nil {
			return nil, errors.New("the server's URL for the page must be like https://keys.example.com")
		}
		if reach = server.Scheme + ":"; policyHost.MatchString(server.Host) {
			reach += "//" + server.Host
		}
	}
	page, err := template.New("").Parse(Text("page/page.html"))
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	err = page.Execute(&out, map[string]any{
		"Workbook": workbook, "Server": serverURL, "Policy": pagePolicy + reach,
		"Style":  template.CSS(Text("ui/base.css", "page/page.css")),
		"Script": template.JS(scriptEscaper.Replace(Script("page/main.js"))),
	})
	return out.Bytes(), err
}

package web

import (
	"bytes"
	"errors"
	"html/template"
	"net/url"
	"regexp"
)

// pagePolicy limits where the page may send anything. It allows inline scripts because
// the frame that shows a workbook's own HTML inherits it.
const pagePolicy = "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval' data:; " +
	"style-src 'unsafe-inline' data:; img-src data: blob:; media-src data: blob:; font-src data:; " +
	"frame-src data: blob:; base-uri 'none'; form-action 'none'; connect-src "

// policyHost matches the hosts that a Content-Security-Policy can name. An IPv6 address is not one.
var policyHost = regexp.MustCompile(`^[A-Za-z0-9.-]+(:\d+)?$`)

// SealedPage returns the page that carries a workbook in its HTML form, without
// the zip. The page can connect only to serverURL, which is empty for a
// workbook with nothing sealed.
func SealedPage(workbook, serverURL string) ([]byte, error) {
	source := "'none'"
	if serverURL != "" {
		server, err := url.Parse(serverURL)
		if err != nil || (server.Scheme != "http" && server.Scheme != "https") || server.Host == "" ||
			server.User != nil {
			return nil, errors.New("the server's URL for the page must be like https://keys.example.com")
		}
		if source = server.Scheme + ":"; policyHost.MatchString(server.Host) {
			source += "//" + server.Host
		}
	}
	page, err := template.New("").Parse(sealedTemplate)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	err = page.Execute(&out, map[string]any{
		"Workbook": workbook, "Server": serverURL, "Policy": pagePolicy + source,
		"Style": template.CSS(ReaderStyle), "Script": template.JS(sealedScript),
	})
	return out.Bytes(), err
}

// Package site serves a workbook's files as a static site below a root whose address holds a ticket.
//
// The files are untrusted, and share a host with the console. What keeps them apart is the Content-Security-Policy
// alone. Rewriting pages and style sheets only makes them work there, so a mistake in it opens nothing.
package site

import (
	"bufio"
	"bytes"
	"io"
	"mime"
	"net/http"
	"path"
	"strings"
)

const (
	// sources lets a page run what it holds, and load nothing from another site.
	sources = "default-src 'self' data: blob: 'unsafe-inline' 'unsafe-eval'; base-uri 'self'; form-action 'self'"
	// sandbox lacks allow-same-origin, so a page has no origin, also in a tab of its own.
	sandbox = "sandbox allow-scripts allow-forms allow-modals allow-popups allow-popups-to-escape-sandbox " +
		"allow-downloads; "
	// pdfPolicy has no sandbox, in which browsers show no PDF.
	pdfPolicy = "default-src 'self'; script-src 'none'; base-uri 'none'; form-action 'none'"

	// bufferSize is how much rewritten text is written at once.
	bufferSize = 64 << 10
)

// Find maps a requested path to a file: itself, a folder's index, or NAME.html.
// addSlash asks for a redirect to NAME/, without which the index's relative addresses would miss.
func Find(requested string, exists func(name string) bool) (name string, addSlash, found bool) {
	isFolder := requested == "" || strings.HasSuffix(requested, "/")
	folder := requested
	if !isFolder {
		if exists(requested) {
			return requested, false, true
		}
		folder += "/"
	}
	for _, index := range []string{"index.html", "index.htm"} {
		if exists(folder + index) {
			return folder + index, !isFolder, true
		}
	}
	if page := strings.TrimSuffix(requested, "/") + ".html"; requested != "" && exists(page) {
		return page, false, true
	}
	return "", false, false
}

// Serve answers with one untrusted file. requested is its decoded path below the root, which gives the depth.
// If content cannot be read, it panics with [http.ErrAbortHandler], so that a part never passes for the whole.
func Serve(w http.ResponseWriter, r *http.Request, requested, name string, content io.ReadSeeker) {
	h := w.Header()
	setHeaders(h, name)
	switch kind := mediaType(name); {
	// A script that fetches HTML puts it into another page, whose own script mends the addresses.
	case kind == htmlType && r.Header.Get("Sec-Fetch-Dest") != "empty":
		text, charset, err := readPage(content)
		abortOn(err)
		if charset != "" {
			h.Set("Content-Type", htmlType+"; charset="+charset)
		}
		sendRewritten(w, r, func(out *bufio.Writer) error {
			page := &pageRewriter{place: placeOf(requested), script: scriptElement(requested, name)}
			return page.rewrite(out, text, maxToken)
		})
	case kind == cssType:
		sendRewritten(w, r, func(out *bufio.Writer) error {
			return rewriteCSS(out, content, placeOf(requested).relative)
		})
	case kind == pdfType && startsAsPDF(content):
		h.Set("Content-Security-Policy", pdfPolicy)
		fallthrough
	default:
		sendExact(w, r, content)
	}
}

// Save answers with the exact bytes as an attachment, with ranges. It panics as [Serve] does.
func Save(w http.ResponseWriter, r *http.Request, name string, content io.ReadSeeker) {
	SaveHeaders(w.Header(), name)
	sendExact(w, r, content)
}

// SaveHeaders sets the headers of an attachment.
func SaveHeaders(h http.Header, name string) {
	setHeaders(h, name)
	h.Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": path.Base(name)}))
}

func setHeaders(h http.Header, name string) {
	h.Set("Content-Type", mediaType(name))
	h.Set("Content-Security-Policy", sandbox+sources)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cache-Control", "no-store")
	h.Set("X-Robots-Tag", "noindex, nofollow, noarchive")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("X-DNS-Prefetch-Control", "off")
	// A page without an origin needs CORS even for its own fonts, modules and data. The ticket is the credential.
	h.Set("Access-Control-Allow-Origin", "*")
	h.Set("Access-Control-Expose-Headers", "Accept-Ranges, Content-Range")
}

// startsAsPDF looks for the mark where PDF viewers do. Any other file of that name stays in the sandbox.
func startsAsPDF(content io.Reader) bool {
	head, err := io.ReadAll(io.LimitReader(content, 1024))
	abortOn(err)
	return bytes.Contains(head, []byte("%PDF-"))
}

// sendRewritten ignores Range, since an offset in the rewritten text is known only by rewriting all before it.
func sendRewritten(w http.ResponseWriter, r *http.Request, rewrite func(*bufio.Writer) error) {
	w.Header().Set("Accept-Ranges", "none")
	if r.Method == http.MethodHead {
		w.WriteHeader(http.StatusOK)
		return
	}
	out := bufio.NewWriterSize(w, bufferSize)
	abortOn(rewrite(out))
	abortOn(out.Flush())
}

func abortOn(err error) {
	if err != nil {
		panic(http.ErrAbortHandler)
	}
}

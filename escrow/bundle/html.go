package bundle

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/net/html"

	"github.com/keyturn/keyturn/internal/files/textfile"
)

const (
	elementID    = "wb-bundle"
	elementStart = `<script type="application/zip" id="` + elementID + `" data-encoding="base64">`
	elementEnd   = "</script>\n"

	maxPageToken    = 64 << 20 // the longest HTML token in the page around the zip
	maxPageInMemory = 8 << 20
)

// splitPage cuts page before its last </body>, or else at its end. It uses a
// tokenizer, because the text of an inline script may contain that tag too.
func splitPage(page []byte) (head, tail []byte, err error) {
	tokens := html.NewTokenizer(bytes.NewReader(page))
	cut := len(page)
	for offset := 0; tokens.Next() != html.ErrorToken; {
		length := len(tokens.Raw())
		if token := tokens.Token(); token.Type == html.EndTagToken && token.Data == "body" {
			cut = offset
		}
		offset += length
	}
	head, tail = page[:cut], page[cut:]

	// A reader must find the bundle at the cut. It would not after an older bundle,
	// or inside a comment that was never closed.
	const probe = elementStart + "UEs=" + elementEnd
	payload, err := findPayload(io.MultiReader(bytes.NewReader(head), bytes.NewReader([]byte(probe))))
	if err == nil {
		if found, _ := io.ReadAll(payload); string(found) == "PK" {
			return head, tail, nil
		}
	}
	return nil, nil, errors.New("the page cannot carry a bundle: " +
		"it has one already, or is not well-formed HTML in UTF-8")
}

// writePage writes the page with what writeZip writes inside it.
func writePage(w io.Writer, head, tail []byte, writeZip func(io.Writer) error) error {
	out := bufio.NewWriterSize(w, writeBuffer) // keeps its first error for Flush
	_, _ = out.Write(head)
	_, _ = out.WriteString(elementStart)
	encoder := base64.NewEncoder(base64.StdEncoding, out)
	if err := writeZip(encoder); err != nil {
		return err
	}
	_ = encoder.Close()
	_, _ = out.WriteString(elementEnd)
	_, _ = out.Write(tail)
	return out.Flush()
}

// readPage decodes the zip in a page, into a temporary file if it is large. That
// file holds nothing that the page does not.
func (b *Bundle) readPage(r io.ReaderAt, size int64) error {
	payload, err := findPayload(textfile.NewReader(io.NewSectionReader(r, 0, size)))
	if err != nil {
		return err
	}
	if size <= maxPageInMemory {
		data, err := io.ReadAll(payload)
		if err != nil {
			return err
		}
		return b.readZip(bytes.NewReader(data), int64(len(data)))
	}
	file, err := os.CreateTemp("", "keyturn-*.zip")
	if err != nil {
		return fmt.Errorf("decoding the page: %w", err)
	}
	b.closers = append(b.closers, file.Close)
	if os.Remove(file.Name()) != nil { // Windows removes a file only once it is closed
		b.closers = append(b.closers, func() error { return os.Remove(file.Name()) })
	}
	if size, err = io.Copy(file, payload); err != nil {
		return err
	}
	return b.readZip(file, size)
}

// findPayload returns the decoded content of the page's bundle element.
func findPayload(page io.Reader) (io.Reader, error) {
	tokens := html.NewTokenizer(page)
	tokens.SetMaxBuf(maxPageToken)
	for {
		switch tokens.Next() {
		case html.ErrorToken:
			if err := tokens.Err(); !errors.Is(err, io.EOF) && !errors.Is(err, html.ErrBufferExceeded) {
				return nil, err
			}
			return nil, invalidf("it is neither a zip nor an HTML page with a %s script element", elementID)
		case html.StartTagToken:
			token := tokens.Token()
			if token.Data != "script" || attribute(token, "id") != elementID {
				continue
			}
			if encoding := attribute(token, "data-encoding"); encoding != "base64" && encoding != "" {
				return nil, invalidf("the page's data-encoding is %s, not base64", quote(encoding))
			}
			// The tokenizer would hold the element's whole text, so go on without it.
			text := &base64Text{r: io.MultiReader(bytes.NewReader(tokens.Buffered()), page)}
			return payloadReader{base64.NewDecoder(base64.RawStdEncoding, bufio.NewReaderSize(text, 64<<10))}, nil
		}
	}
}

func attribute(token html.Token, name string) string {
	for _, attr := range token.Attr {
		if attr.Key == name {
			return attr.Val
		}
	}
	return ""
}

// base64Text reads up to the next tag, leaving out white space and padding.
type base64Text struct {
	r     io.Reader
	ended bool
}

func (t *base64Text) Read(p []byte) (kept int, err error) {
	for kept == 0 && err == nil && len(p) > 0 {
		if t.ended {
			return 0, io.EOF
		}
		var n int
		n, err = t.r.Read(p)
		if tag := bytes.IndexByte(p[:n], '<'); tag >= 0 {
			n, err, t.ended = tag, nil, true
		}
		for _, c := range p[:n] {
			if c > ' ' && c != '=' {
				p[kept] = c
				kept++
			}
		}
	}
	if errors.Is(err, io.EOF) {
		err = invalidf("the page is cut short inside its %s element", elementID)
	}
	return kept, err
}

// payloadReader explains the decoder's error, whose offset is of no use.
type payloadReader struct{ r io.Reader }

func (r payloadReader) Read(p []byte) (int, error) {
	n, err := r.r.Read(p)
	if errors.As(err, new(base64.CorruptInputError)) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = invalidf("the page's %s element is not base64", elementID)
	}
	return n, err
}

package site

import (
	"io"
	"strings"
)

const (
	// maxAddress is how much of an address is held back to be changed. The rest of a data: address streams through.
	maxAddress = 4 << 10
	// maxWord is longer than any word that comes before an address.
	maxWord = 32
)

// rewriteCSS copies a style sheet, and passes each of its addresses through change.
func rewriteCSS(w io.Writer, r io.Reader, change func(string) string) error {
	css := &cssRewriter{w: w, change: change}
	// Hiding WriteTo keeps the pieces, and so the rewriter's buffer, small.
	if _, err := io.Copy(css, struct{ io.Reader }{r}); err != nil {
		return err
	}
	return css.Close()
}

func mapCSS(text string, change func(string) string) string {
	var out strings.Builder
	css := &cssRewriter{w: &out, change: change}
	_, _ = css.Write([]byte(text)) // A Builder does not fail.
	_ = css.Close()
	return out.String()
}

// A cssRewriter finds the addresses in url(), @import and image-set(), and leaves comments and other strings alone.
type cssRewriter struct {
	w      io.Writer
	change func(string) string
	out    []byte

	closer   byte // what ends the string or bare address that is open, or '*' in a comment
	previous byte
	escaped  bool
	word     []byte // the name that is being read, in lower case
	inURL    bool   // only space has come since "url("
	inImport bool   // only space has come since "@import"
	setDepth int    // of parentheses, from that of an image-set
	holding  bool
	address  []byte
}

func (c *cssRewriter) Write(p []byte) (int, error) {
	for _, b := range p {
		c.step(b)
	}
	_, err := c.w.Write(c.out)
	c.out = c.out[:0]
	return len(p), err
}

// Close writes an address that the text ended in.
func (c *cssRewriter) Close() error {
	c.release()
	_, err := c.Write(nil)
	return err
}

func (c *cssRewriter) step(b byte) {
	previous := c.previous
	c.previous = b
	switch {
	case c.escaped:
		c.escaped, c.previous = false, 0
	case c.closer == '*':
		if previous == '*' && b == '/' {
			c.closer, c.previous = 0, 0
		}
	case b == '\\' && !c.inURL:
		c.escaped = true
	case c.closer == ')' && b == ')':
		c.release()
		c.closer, c.setDepth = 0, max(c.setDepth-1, 0)
	case c.closer != 0:
		if b == c.closer || (b == '\n' && c.closer != ')') {
			c.release()
			c.closer = 0
		}
	case b == '"' || b == '\'':
		c.out = append(c.out, b)
		c.holding = c.inURL || c.inImport || c.setDepth == 1 || string(c.word) == "@import"
		c.closer, c.inURL, c.inImport, c.word = b, false, false, c.word[:0]
		return
	case c.inURL && !isSpace(b) && b != ')':
		c.closer, c.holding, c.inURL, c.escaped = ')', true, false, b == '\\'
	case previous == '/' && b == '*':
		c.closer, c.previous = '*', 0
	default:
		c.stepInCode(b)
	}
	if !c.holding {
		c.out = append(c.out, b)
	} else if c.address = append(c.address, b); len(c.address) == maxAddress {
		c.release()
	}
}

func (c *cssRewriter) stepInCode(b byte) {
	if lower := b | 0x20; ('a' <= lower && lower <= 'z') || b == '-' || b == '@' {
		if b != '@' {
			b = lower
		}
		if c.inImport = false; len(c.word) < maxWord {
			c.word = append(c.word, b)
		}
		return
	}
	switch word := string(c.word); {
	case isSpace(b):
		c.inImport = c.inImport || word == "@import"
	case b == '(':
		c.inURL = word == "url"
		if c.setDepth > 0 || strings.HasSuffix(word, "image-set") {
			c.setDepth++
		}
	case b == ')':
		c.inURL, c.setDepth = false, max(c.setDepth-1, 0)
	case b == ';' || b == '}':
		c.inImport, c.setDepth = false, 0
	}
	c.word = c.word[:0]
}

func (c *cssRewriter) release() {
	if c.holding {
		c.out = append(c.out, c.change(string(c.address))...)
		c.holding, c.address = false, c.address[:0]
	}
}

package site

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"regexp"
	"slices"
)

// maxToken is the most that the tokenizer may hold. Reports often have scripts and images of many megabytes inline.
const maxToken = 64 << 10

// rawText has the elements whose text is not markup.
var rawText = map[string]bool{
	"script": true, "style": true, "textarea": true, "title": true, "iframe": true, "xmp": true,
	"noembed": true, "noframes": true, "plaintext": true,
}

var tagStart = regexp.MustCompile(`^</?[A-Za-z]`)

// longToken copies the token that in starts with, and which was too long for the tokenizer. head is its start.
func (p *pageRewriter) longToken(out *bufio.Writer, in *source, head []byte) error {
	open := p.open
	p.open = nil
	switch {
	case open != nil && open.name == "style":
		css := &cssRewriter{w: out, change: p.inStyle(open)}
		return errors.Join(in.copyThrough(css, endOfElement(open.name)), css.Close())
	case open != nil:
		return in.copyThrough(p.textWriter(out, open), endOfElement(open.name))
	case bytes.HasPrefix(head, []byte("<!--")):
		return in.copyThrough(out, endOfComment())
	case tagStart.Match(head):
		p.writeScript(out)
		return in.copyThrough(out, endOfTag())
	}
	// Text can be cut anywhere but in its last two bytes, which may begin a tag.
	text := head[:max(len(head)-2, 0)]
	if !isBlank(text) {
		p.writeScript(out)
	}
	_, err := io.CopyN(out, in, int64(len(text)))
	return err
}

// An ending is given each byte of a token in turn, and reports whether that was the last.
type ending func(b byte) bool

func endOfElement(name string) ending {
	closer, matched := "</"+name, 0
	return func(b byte) bool {
		switch {
		case matched > len(closer), matched == len(closer) && (isSpace(b) || b == '/' || b == '>'):
			matched = len(closer) + 1
			return b == '>'
		case b == '<':
			matched = 1
		case matched < len(closer) && (b == closer[matched] || (matched > 1 && b|0x20 == closer[matched])):
			matched++
		default:
			matched = 0
		}
		return false
	}
}

func endOfComment() ending {
	var last [2]byte
	return func(b byte) bool {
		ended := b == '>' && string(last[:]) == "--"
		last = [2]byte{last[1], b}
		return ended
	}
}

func endOfTag() ending {
	var quote, previous byte
	return func(b byte) bool {
		switch {
		case quote != 0 && b == quote:
			quote = 0
		case quote != 0, isSpace(b):
			return false
		case previous == '=' && (b == '"' || b == '\''):
			quote = b
		}
		previous = b
		return b == '>'
	}
}

// A source is a reader that takes bytes back.
type source struct {
	pending []byte
	r       io.Reader
	err     error
}

func (s *source) Read(p []byte) (n int, err error) {
	if len(s.pending) > 0 {
		n = copy(p, s.pending)
		s.pending = s.pending[n:]
		return n, nil
	}
	// The error is kept, since a tokenizer that is dropped may not have reported it yet.
	if s.err == nil {
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}

func (s *source) unread(parts ...[]byte) { s.pending = slices.Concat(append(parts, s.pending)...) }

// copyThrough copies up to and including the byte at which ends says so, or all that is left.
func (s *source) copyThrough(w io.Writer, ends ending) error {
	buffer := make([]byte, 16<<10)
	for {
		n, readErr := s.Read(buffer)
		if last := slices.IndexFunc(buffer[:n], ends); last >= 0 {
			s.unread(buffer[last+1 : n])
			n, readErr = last+1, io.EOF
		}
		if _, err := w.Write(buffer[:n]); err != nil || errors.Is(readErr, io.EOF) {
			return err
		}
		if readErr != nil {
			return readErr
		}
	}
}

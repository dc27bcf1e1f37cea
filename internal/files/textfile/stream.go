package textfile

import (
	"bufio"
	"io"

	utf16 "golang.org/x/text/encoding/unicode"
)

// NewReader is for text too large for [Decode]. It turns UTF-16, with or without
// a byte-order mark, into UTF-8, and passes anything else through unchanged.
func NewReader(r io.Reader) io.Reader {
	buffered := bufio.NewReaderSize(r, 64<<10)
	start, _ := buffered.Peek(2) // a failure shows again on the first Read
	if order, ok := utf16Order(start); ok {
		return utf16.UTF16(order, utf16.UseBOM).NewDecoder().Reader(buffered)
	}
	return buffered
}

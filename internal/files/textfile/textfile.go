// Package textfile reads the small files that people save by hand: tokens,
// keys, recipients and configuration. Whatever an editor added on saving is
// taken off here, so that no parser needs to know of it.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	utf16 "golang.org/x/text/encoding/unicode"
)

const maxSize = 16 << 20

// ErrNotText means that a file is binary, or in an encoding that would have to be guessed.
var ErrNotText = errors.New("not UTF-8 or UTF-16 text")

// Read returns the text of the file at path, cleaned by [Decode].
func Read(path string) (string, error) { return readAs(path, Decode) }

// ReadASCII is [Read] for a file in which only comments can be other than ASCII, such as one of
// keys. Those may be in any legacy encoding, and what cannot be read of them becomes U+FFFD.
func ReadASCII(path string) (string, error) { return readAs(path, DecodeASCII) }

// DecodeASCII is [Decode] as [ReadASCII] needs it.
func DecodeASCII(data []byte) (string, error) {
	if _, wide := utf16Order(data); !wide && !bytes.ContainsFunc(data, isBinary) {
		data = bytes.ToValidUTF8(data, []byte("\ufffd"))
	}
	if text, err := Decode(data); err == nil {
		return text, nil
	}
	return "", ErrNotText
}

func isBinary(r rune) bool { return r < ' ' && !unicode.IsSpace(r) && r != '\x1a' }

// ReadBytes returns a small file as it is.
func ReadBytes(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	if len(data) > maxSize {
		return nil, fmt.Errorf("%s: larger than 16 MiB, so not the text file that is needed here", path)
	}
	return data, err
}

func readAs(path string, decode func([]byte) (string, error)) (string, error) {
	data, err := ReadBytes(path)
	if err != nil {
		return "", err
	}
	text, err := decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// decodeValue does not say to save a value as UTF-8, which would change a key of raw bytes.
func decodeValue(data []byte) (string, error) {
	text, err := Decode(data)
	// One raw key in 128 has a zero where UTF-16 without a byte-order mark would, but that has many.
	_, wide := utf16Order(data)
	if err != nil || (wide && (data[0] == 0 || data[1] == 0) && bytes.Count(data, []byte{0}) < len(data)/4) {
		return "", fmt.Errorf("%w: if it is a key of raw bytes, write it in base64", ErrNotText)
	}
	return text, nil
}

// ReadValue returns the one value, such as a token, that the file at path holds.
func ReadValue(path string) (string, error) {
	text, err := readAs(path, decodeValue)
	if err != nil {
		return "", err
	}
	switch value := Trim(text); {
	case value == "":
		return "", fmt.Errorf("%s: the file is empty", path)
	case strings.Contains(value, "\n"):
		return "", fmt.Errorf("%s: expected one line, found several", path)
	default:
		return value, nil
	}
}

// Decode turns UTF-8 or UTF-16, with or without a byte-order mark, into UTF-8
// with "\n" line ends.
func Decode(data []byte) (string, error) {
	if order, ok := utf16Order(data); ok {
		decoded, err := utf16.UTF16(order, utf16.UseBOM).NewDecoder().Bytes(data)
		if err != nil {
			return "", fmt.Errorf("reading UTF-16: %w", err)
		}
		data = decoded
	}
	if !utf8.Valid(data) || bytes.IndexByte(data, 0) >= 0 {
		return "", fmt.Errorf("%w: save it as UTF-8", ErrNotText)
	}
	// A lone Ctrl-Z is how some Windows tools end a file.
	text := strings.TrimSuffix(strings.TrimLeft(string(data), "\ufeff"), "\x1a")
	return strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n"), nil
}

// Trim removes the spaces, visible or not, that come along with a pasted value.
func Trim(s string) string {
	return strings.TrimFunc(s, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
}

func utf16Order(data []byte) (utf16.Endianness, bool) {
	if len(data) < 2 || len(data)%2 != 0 {
		return utf16.BigEndian, false
	}
	switch first, second := data[0], data[1]; {
	case first == 0xff && second == 0xfe, first != 0 && second == 0:
		return utf16.LittleEndian, true
	case first == 0xfe && second == 0xff, first == 0 && second != 0:
		return utf16.BigEndian, true
	}
	return utf16.BigEndian, false
}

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

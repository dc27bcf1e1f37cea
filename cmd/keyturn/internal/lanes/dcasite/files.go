package dcasite

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/keyturn/keyturn/internal/files/textfile"
)

// isOneOf reports whether path is the same file as one of the others, however
// they are spelled.
func isOneOf(path string, others []string) bool {
	info, err := os.Stat(path)
	return err == nil && slices.ContainsFunc(others, func(other string) bool {
		otherInfo, err := os.Stat(other)
		return err == nil && os.SameFile(info, otherInfo)
	})
}

// ItemContent returns what to encrypt for a file of that media type. Browser
// clients read text as UTF-8, so other text is converted or refused.
func ItemContent(file []byte, contentType string) ([]byte, error) {
	isText := contentType == "" || strings.HasPrefix(contentType, "text/") || strings.Contains(contentType, "json")
	if !isText || (utf8.Valid(file) && bytes.IndexByte(file, 0) < 0) {
		return file, nil
	}
	text, err := textfile.Decode(file)
	return []byte(text), err
}

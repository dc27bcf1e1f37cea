package dcasite

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"github.com/keyturn/keyturn/internal/files/textfile"
)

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

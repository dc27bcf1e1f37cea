package escrow

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxIDLength is the longest key id, in bytes.
const MaxIDLength = 8 << 10

const maxEditionDigits = 9

// ErrInvalidID means that a string cannot be a key id or a prefix.
var ErrInvalidID = errors.New("invalid key id")

// KeyID returns the id of the key for path in the workbook with that prefix.
func KeyID(prefix, path string) string {
	return prefix + ":" + base64.RawURLEncoding.EncodeToString([]byte(path))
}

// CheckID accepts any UTF-8 string without control characters, up to
// [MaxIDLength]. Its error does not repeat the id.
func CheckID(id string) error {
	switch {
	case id == "":
		return fmt.Errorf("%w: it is empty", ErrInvalidID)
	case len(id) > MaxIDLength:
		return fmt.Errorf("%w: it is %d bytes long, and the limit is 8 KiB", ErrInvalidID, len(id))
	case !utf8.ValidString(id):
		return fmt.Errorf("%w: it is not UTF-8", ErrInvalidID)
	case strings.ContainsFunc(id, unicode.IsControl):
		return fmt.Errorf("%w: it holds a control character", ErrInvalidID)
	}
	return nil
}

// Prefix returns what stands before the last colon of id, or all of it.
func Prefix(id string) string {
	if colon := strings.LastIndexByte(id, ':'); colon >= 0 {
		return id[:colon]
	}
	return id
}

// Path returns the path that [KeyID] put into id, if it holds one.
func Path(id string) (string, bool) {
	encoded, ok := strings.CutPrefix(id, Prefix(id)+":")
	if !ok {
		return "", false
	}
	path, err := base64.RawURLEncoding.Strict().DecodeString(encoded)
	if err != nil || len(path) == 0 || !utf8.Valid(path) {
		return "", false
	}
	return string(path), true
}

// SplitEdition splits the prefix "shop~2" into the workbook "shop" and edition
// 2. A prefix that does not end in "~" and a plain number from 2 up is the
// first edition of a workbook of that whole name.
func SplitEdition(prefix string) (workbook string, edition int) {
	tilde := strings.LastIndexByte(prefix, '~')
	if tilde <= 0 {
		return prefix, 1
	}
	digits := prefix[tilde+1:]
	edition, err := strconv.Atoi(digits)
	if err != nil || edition < 2 || len(digits) > maxEditionDigits || strconv.Itoa(edition) != digits {
		return prefix, 1
	}
	return prefix[:tilde], edition
}

package audit

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/binary"
	"math"
	"slices"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
)

// A bookmark is all that a walk of one chain needs to go on later, verifying as if it had never stopped.
type bookmark struct {
	begun, ended bool
	// The next line is at offset in the file current, after number lines.
	current        segmentID
	offset, number int64
	// The walk ends where the chain did when it began, so that a busy server cannot outrun it.
	last     segmentID
	lastSize int64

	checkpoint position
	previous   position // zero before the first line
	highest    uint64
	garbled    bool // the line before was reported as unreadable
	// skippedFile says that a file could not be decompressed. It may hold the lines that are missing between files.
	skippedFile bool

	// These two are about one page, and so are not sealed.
	scanned   int64
	overtaken bool // retention removed the file that was being read
}

// unread returns the files that are left to read, and points b at the first of them.
func (b *bookmark) unread(all segments) segments {
	if !b.begun && len(all) > 0 {
		newest := all[len(all)-1]
		if b.current, b.last, b.lastSize = all[0].id(), newest.id(), newest.size; !newest.isPlain() {
			b.lastSize = math.MaxInt64
		}
	}
	rest := slices.DeleteFunc(slices.Clone(all), func(s *segment) bool {
		return s.id().before(b.current) || b.last.before(s.id())
	})
	if b.begun && len(rest) == 0 {
		b.overtaken, b.highest = true, b.checkpoint.seq
	} else if b.begun && rest[0].id() != b.current {
		b.overtaken, b.current, b.offset, b.number, b.previous = true, rest[0].id(), 0, 0, position{}
	}
	b.begun = true
	return rest
}

// A cursor is where a reading of the whole log stands.
type cursor struct{ main, admin, grants, anonymous bookmark }

func (c *cursor) bookmarks() []*bookmark {
	return []*bookmark{&c.main, &c.admin, &c.grants, &c.anonymous}
}

func (c *cursor) sealedFields() (fields []any) {
	for _, b := range c.bookmarks() {
		fields = append(fields, &b.begun, &b.ended, &b.current.first, &b.current.twin, &b.offset, &b.number,
			&b.last.first, &b.last.twin, &b.lastSize, &b.checkpoint.seq, &b.checkpoint.hash,
			&b.previous.seq, &b.previous.hash, &b.highest, &b.garbled, &b.skippedFile)
	}
	return fields
}

// newCursorKey returns the key that seals one process's cursors. They are sealed because they tell how much
// other tenants have done, verification relies on them, and they mean nothing in another node's log.
func newCursorKey() cipher.AEAD {
	key := escrow.NewKey()
	block, _ := aes.NewCipher(key[:]) // neither fails for a key of this size
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return aead
}

func (c *cursor) seal(key cipher.AEAD) string {
	var encoded []byte
	for _, field := range c.sealedFields() {
		encoded, _ = binary.Append(encoded, binary.BigEndian, field) // each has a fixed size
	}
	return base64.RawURLEncoding.EncodeToString(key.Seal(nil, nil, encoded, nil))
}

// openCursor returns the start of the log for "".
func openCursor(key cipher.AEAD, text string) (*cursor, error) {
	c := new(cursor)
	if text == "" {
		return c, nil
	}
	sealed, _ := base64.RawURLEncoding.DecodeString(text) // what is cut short does not open
	encoded, err := key.Open(nil, nil, sealed, nil)
	if err != nil {
		return nil, fault.Conflict("this listing began on another node, or before a restart: " +
			"begin again, at the address of one node")
	}
	for _, field := range c.sealedFields() {
		n, _ := binary.Decode(encoded, binary.BigEndian, field)
		encoded = encoded[n:]
	}
	return c, nil
}

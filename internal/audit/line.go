package audit

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"strconv"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/keyturn/keyturn/actors"
)

// A line is lineStart, its number, a body, hashStart, its hash, and lineEnd.
// The hash is the SHA-256 of the hash of the line before, in hex, followed by
// this line up to hashStart.
const (
	lineStart = `{"v":1,"seq":`
	hashStart = `,"hash":"`
	lineEnd   = "\"}\n"
	hashSize  = 2 * sha256.Size
	sealSize  = len(hashStart) + hashSize + len(lineEnd)

	// maxField is well above the longest key id, so only junk is ever cut.
	maxField = 16 << 10
	// maxLine is more than a line can be with every field full and escaped.
	maxLine = 2 << 20
)

// The log's own lines.
const (
	actionOpen   = "audit.open"   // begins each file, and repeats the hash before it
	actionStart  = "audit.start"  // the server started
	actionOutage = "audit.outage" // writing failed, from this time until the line was written
	actionLost   = "audit.lost"   // there was no room for some events
)

// A link is a position in a chain: the number and hash of a line.
type link struct {
	seq  uint64
	hash [hashSize]byte
}

// origin is the position before a chain's first line.
var origin = link{hash: [hashSize]byte(bytes.Repeat([]byte("0"), hashSize))}

// A hasher chains lines. It keeps its buffer so that a line costs no allocation.
type hasher struct{ input []byte }

func (h *hasher) sum(previous *link, content []byte) (hash [hashSize]byte) {
	h.input = append(append(h.input[:0], previous.hash[:]...), content...)
	sum := sha256.Sum256(h.input)
	hex.Encode(hash[:], sum[:])
	return hash
}

// appendLine appends the line that follows head, and moves head to it.
func (h *hasher) appendLine(out []byte, head *link, body []byte) []byte {
	start := len(out)
	head.seq++
	out = strconv.AppendUint(append(out, lineStart...), head.seq, 10)
	out = append(out, body...)
	head.hash = h.sum(head, out[start:])
	return append(append(append(out, hashStart...), head.hash[:]...), lineEnd...)
}

// splitLine returns the position that a line claims, and the part of it that is
// hashed. The line includes its newline.
func splitLine(line []byte) (at link, content []byte, ok bool) {
	end := len(line) - sealSize
	if end <= len(lineStart) || !bytes.HasPrefix(line, []byte(lineStart)) ||
		!bytes.HasPrefix(line[end:], []byte(hashStart)) || !bytes.HasSuffix(line, []byte(lineEnd)) {
		return link{}, nil, false
	}
	digits, _, _ := bytes.Cut(line[len(lineStart):end], []byte(","))
	seq, err := strconv.ParseUint(string(digits), 10, 64)
	return link{seq, [hashSize]byte(line[end+len(hashStart):])}, line[:end], err == nil && seq > 0
}

// openingBody is the body of a file's first line. With it a file can be
// verified when the files before it are gone.
func openingBody(previous link) []byte {
	body := appendBody(nil, note(actionOpen, actors.Done, ""))
	return appendField(body, `,"prev":"`, string(previous.hash[:]))
}

// linkBefore returns the position that a file's first line says it follows.
func linkBefore(line []byte) (link, bool) {
	var opening struct {
		Seq  uint64 `json:"seq"`
		Prev string `json:"prev"`
	}
	if json.Unmarshal(line, &opening) != nil || len(opening.Prev) != hashSize {
		return link{}, false
	}
	return link{opening.Seq - 1, [hashSize]byte([]byte(opening.Prev))}, true
}

func note(action string, outcome actors.Outcome, detail string) *actors.Event {
	return &actors.Event{Time: time.Now(), Action: action, Outcome: outcome, Detail: detail}
}

// appendBody appends the members that encoding/json would write for e, each
// after a comma. It runs on every release, so it does without reflection.
func appendBody(b []byte, e *actors.Event) []byte {
	b = append(e.Time.UTC().AppendFormat(append(b, `,"time":"`...), time.RFC3339Nano), '"')
	b = appendField(b, `,"action":"`, e.Action)
	b = appendField(b, `,"outcome":"`, string(e.Outcome))
	b = appendField(b, `,"reason":"`, string(e.Reason))
	b = appendField(b, `,"user_id":"`, e.User)
	b = appendField(b, `,"tenant_id":"`, e.Tenant)
	b = appendField(b, `,"role":"`, string(e.Role))
	b = appendField(b, `,"address":"`, e.Address)
	b = appendField(b, `,"request_id":"`, e.RequestID)
	b = appendField(b, `,"lane":"`, e.Lane)
	b = appendField(b, `,"key_id":"`, e.KeyID)
	b = appendField(b, `,"owner":"`, e.Owner)
	b = appendField(b, `,"did":"`, e.DID)
	b = appendField(b, `,"detail":"`, e.Detail)
	return appendField(b, `,"revoked":"`, e.Revoked)
}

func appendField(b []byte, start, value string) []byte {
	if value == "" {
		return b
	}
	return append(appendEscaped(append(b, start...), value), '"')
}

var needsCare = func() (table [256]bool) {
	for c := range table {
		table[c] = c < ' ' || c > '~' || c == '"' || c == '\\'
	}
	return table
}()

// appendEscaped escapes what JSON requires, and also whatever could act on a
// terminal or hide in one, because people read these files with tail.
func appendEscaped(b []byte, s string) []byte {
	if len(s) > maxField {
		s = s[:maxField] + "…"
	}
	plain := 0
	for plain < len(s) && !needsCare[s[plain]] {
		plain++
	}
	b = append(b, s[:plain]...)
	for _, r := range s[plain:] {
		switch {
		case r == '"' || r == '\\':
			b = append(b, '\\', byte(r))
		case unicode.IsGraphic(r):
			b = utf8.AppendRune(b, r)
		default:
			for _, unit := range utf16.AppendRune(make([]uint16, 0, 2), r) {
				b = hex.AppendEncode(append(b, `\u`...), []byte{byte(unit >> 8), byte(unit)})
			}
		}
	}
	return b
}

package nostr

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/btcec/v2/schnorr"

	"github.com/keyturn/keyturn/internal/files/textfile"
)

// An Event says which version of which event it is. That is only a claim until [Event.Verify] has passed.
type Event struct {
	Coordinate Coordinate
	CreatedAt  int64
	fields     fields
}

type fields struct {
	ID        string   `json:"id"`
	Author    string   `json:"pubkey"`
	CreatedAt *int64   `json:"created_at"`
	Kind      *uint16  `json:"kind"`
	Tags      [][]text `json:"tags"`
	Content   text     `json:"content"`
	Signature string   `json:"sig"`
}

// Verify is [ParseEvent] and then [Event.Verify].
func Verify(signed []byte) (c Coordinate, createdAt int64, err error) {
	e, err := ParseEvent(signed)
	if err != nil {
		return c, 0, err
	}
	return e.Coordinate, e.CreatedAt, e.Verify()
}

// ParseEvent reads the JSON of a replaceable or addressable event.
func ParseEvent(signed []byte) (e Event, err error) {
	if err := textfile.CheckJSON(signed); err != nil {
		return e, err
	}
	f := &e.fields
	if json.Unmarshal(signed, f) != nil || f.CreatedAt == nil || f.Kind == nil {
		return e, errors.New("the event is not a NIP-01 object " +
			"with id, pubkey, created_at, kind, tags, content and sig")
	}
	author, err := hex.DecodeString(f.Author)
	if err != nil || len(author) != len(e.Coordinate.Author) {
		return e, errors.New("the event's pubkey is not 64 hex digits")
	}
	e.CreatedAt, e.Coordinate.Kind, e.Coordinate.Author = *f.CreatedAt, uint32(*f.Kind), [32]byte(author)
	e.Coordinate.Identifier, err = f.identifier()
	return e, err
}

// Verify checks the event's id and its BIP-340 signature.
func (e *Event) Verify() error {
	id, _ := hex.DecodeString(e.fields.ID)
	if !slices.Equal(id, e.fields.hash(nip01Escaper)) && !slices.Equal(id, e.fields.hash(jsonEscaper)) {
		return errors.New("the event's id is not the hash of its fields")
	}
	encoded, hexErr := hex.DecodeString(e.fields.Signature)
	signature, signatureErr := schnorr.ParseSignature(encoded)
	key, keyErr := schnorr.ParsePubKey(e.Coordinate.Author[:])
	if errors.Join(hexErr, signatureErr, keyErr) != nil || !signature.Verify(id, key) {
		return errors.New("the event's signature is not valid")
	}
	return nil
}

func (f *fields) identifier() (string, error) {
	switch kind := *f.Kind; {
	case kind == 0 || kind == 3 || (kind >= 10000 && kind < 20000):
		return "", nil
	case kind < 30000 || kind >= 40000:
		return "", fmt.Errorf("an event of kind %d has no coordinate: register it by a uuid of your own", kind)
	}
	first := slices.IndexFunc(f.Tags, func(tag []text) bool { return len(tag) > 0 && tag[0].value == "d" })
	if first < 0 || len(f.Tags[first]) < 2 {
		return "", nil
	}
	if len(f.Tags[first][1].value) > 255 {
		return "", errors.New("the event's d tag is over 255 bytes, so no naddr can hold it")
	}
	return f.Tags[first][1].value, nil
}

// NIP-01 escapes seven characters and no others, where JavaScript's clients also
// escape the remaining control characters. encoding/json does neither.
var (
	escapes      = []string{"\n", `\n`, `"`, `\"`, `\`, `\\`, "\r", `\r`, "\t", `\t`, "\b", `\b`, "\f", `\f`}
	nip01Escaper = strings.NewReplacer(escapes...)
	jsonEscaper  = func() *strings.Replacer {
		all := slices.Clone(escapes)
		for r := range ' ' {
			all = append(all, string(r), fmt.Sprintf(`\u%04x`, r))
		}
		return strings.NewReplacer(all...)
	}()
)

func (f *fields) hash(escape *strings.Replacer) []byte {
	tags := make([]string, len(f.Tags))
	for i, tag := range f.Tags {
		quoted := make([]string, len(tag))
		for j, value := range tag {
			quoted[j] = value.quote(escape)
		}
		tags[i] = "[" + strings.Join(quoted, ",") + "]"
	}
	sum := sha256.Sum256(fmt.Appendf(nil, `[0,"%s",%d,%d,[%s],%s]`,
		f.Author, *f.CreatedAt, *f.Kind, strings.Join(tags, ","), f.Content.quote(escape)))
	return sum[:]
}

// A text is a JSON string that may hold half of a surrogate pair, as when an emoji was cut in two. JavaScript
// signs such a half as its escape. In value it is U+FFFD, which is also what nostr-tools puts in an naddr.
type text struct {
	value string
	// written is the string between its quotes in JSON. It is kept only if value holds U+FFFD.
	written string
}

func (t *text) UnmarshalJSON(data []byte) error {
	*t = text{}
	err := json.Unmarshal(data, &t.value)
	if strings.Contains(t.value, "\uFFFD") {
		t.written = string(data[1 : len(data)-1])
	}
	return err
}

// jsonEscape matches a surrogate pair, a half of one as its group, or the start of any other escape.
var jsonEscape = regexp.MustCompile(`(?i)\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f]..)|\\.`)

func (t text) quote(escape *strings.Replacer) string {
	if t.written == "" {
		return `"` + escape.Replace(t.value) + `"`
	}
	respell := func(piece string) (value string) {
		_ = json.Unmarshal([]byte(`"`+piece+`"`), &value) // it is valid JSON, cut between two characters
		return escape.Replace(value)
	}
	var pieces []string
	from := 0
	for _, match := range jsonEscape.FindAllStringSubmatchIndex(t.written, -1) {
		if start, end := match[2], match[3]; start >= 0 {
			pieces = append(pieces, respell(t.written[from:start]), strings.ToLower(t.written[start:end]))
			from = end
		}
	}
	return `"` + strings.Join(pieces, "") + respell(t.written[from:]) + `"`
}

package nostr

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/btcec/v2/schnorr"
)

type event struct {
	ID        string     `json:"id"`
	Author    string     `json:"pubkey"`
	CreatedAt *int64     `json:"created_at"`
	Kind      *uint16    `json:"kind"`
	Tags      [][]string `json:"tags"`
	Content   string     `json:"content"`
	Signature string     `json:"sig"`
}

// Verify checks a signed event's id and BIP-340 signature, and returns which
// version of which event it is.
func Verify(signed []byte) (c Coordinate, createdAt int64, err error) {
	var e event
	if json.Unmarshal(signed, &e) != nil || e.CreatedAt == nil || e.Kind == nil {
		return c, 0, errors.New("the event is not a NIP-01 object " +
			"with id, pubkey, created_at, kind, tags, content and sig")
	}
	author, err := hex.DecodeString(e.Author)
	if err != nil || len(author) != len(c.Author) {
		return c, 0, errors.New("the event's pubkey is not 64 hex digits")
	}
	id, _ := hex.DecodeString(e.ID)
	if !slices.Equal(id, e.hash(nip01Escaper)) && !slices.Equal(id, e.hash(jsonEscaper)) {
		return c, 0, errors.New("the event's id is not the hash of its fields")
	}
	encoded, hexErr := hex.DecodeString(e.Signature)
	signature, signatureErr := schnorr.ParseSignature(encoded)
	key, keyErr := schnorr.ParsePubKey(author)
	if errors.Join(hexErr, signatureErr, keyErr) != nil || !signature.Verify(id, key) {
		return c, 0, errors.New("the event's signature is not valid")
	}
	c.Kind, c.Author = uint32(*e.Kind), [32]byte(author)
	c.Identifier, err = e.identifier()
	return c, *e.CreatedAt, err
}

func (e *event) identifier() (string, error) {
	switch kind := *e.Kind; {
	case kind == 0 || kind == 3 || (kind >= 10000 && kind < 20000):
		return "", nil
	case kind < 30000 || kind >= 40000:
		return "", fmt.Errorf("an event of kind %d has no coordinate: register it by a uuid of your own", kind)
	}
	first := slices.IndexFunc(e.Tags, func(tag []string) bool { return len(tag) > 0 && tag[0] == "d" })
	if first < 0 || len(e.Tags[first]) < 2 {
		return "", nil
	}
	if len(e.Tags[first][1]) > 255 {
		return "", errors.New("the event's d tag is over 255 bytes, so no naddr can hold it")
	}
	return e.Tags[first][1], nil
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

func (e *event) hash(escape *strings.Replacer) []byte {
	tags := make([]string, len(e.Tags))
	for i, tag := range e.Tags {
		quoted := make([]string, len(tag))
		for j, value := range tag {
			quoted[j] = `"` + escape.Replace(value) + `"`
		}
		tags[i] = "[" + strings.Join(quoted, ",") + "]"
	}
	sum := sha256.Sum256(fmt.Appendf(nil, `[0,"%s",%d,%d,[%s],"%s"]`,
		e.Author, *e.CreatedAt, *e.Kind, strings.Join(tags, ","), escape.Replace(e.Content)))
	return sum[:]
}

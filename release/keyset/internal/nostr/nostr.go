// Package nostr reads the Nostr forms that name an event or its author: an naddr,
// an npub (NIP-19) and a signed event (NIP-01).
package nostr

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/btcsuite/btcd/btcec/v2/schnorr"
	"github.com/btcsuite/btcd/btcutil/bech32"
	"github.com/google/uuid"
)

const (
	maxLength = 5000 // NIP-19's own limit

	fieldIdentifier = 0
	fieldAuthor     = 2
	fieldKind       = 3
)

// A Coordinate is an event's identity over all its versions.
type Coordinate struct {
	Kind       uint32
	Author     [32]byte
	Identifier string
}

// String returns "kind:pubkey:d".
func (c Coordinate) String() string { return fmt.Sprintf("%d:%x:%s", c.Kind, c.Author, c.Identifier) }

// UUID returns the version 5 UUID of "nostr:" and the coordinate, in the URL namespace.
func (c Coordinate) UUID() string {
	return uuid.NewSHA1(uuid.NameSpaceURL, []byte("nostr:"+c.String())).String()
}

// Naddr encodes the coordinate without relay hints. Its Identifier has at most 255 bytes.
func (c Coordinate) Naddr() (string, error) {
	data := append([]byte{fieldIdentifier, byte(len(c.Identifier))}, c.Identifier...)
	data = append(append(data, fieldAuthor, 32), c.Author[:]...)
	return bech32.EncodeFromBase256("naddr", binary.BigEndian.AppendUint32(append(data, fieldKind, 4), c.Kind))
}

// Normalize drops what does not belong to an naddr itself: spaces, letter case and "nostr:".
func Normalize(naddr string) string {
	return strings.TrimPrefix(strings.ToLower(strings.TrimSpace(naddr)), "nostr:")
}

// ParseNaddr never repeats its input, which could be an nsec.
func ParseNaddr(naddr string) (c Coordinate, err error) {
	kind, fields, err := decode(naddr)
	switch {
	case err != nil:
		return c, err
	case kind == "nsec":
		return c, errors.New("that is a private key (nsec), not an naddr: keep it secret")
	case kind != "naddr":
		return c, fmt.Errorf("expected an naddr, found %.12q", kind)
	}
	values, err := splitFields(fields)
	if err != nil {
		return c, err
	}
	identifier, hasIdentifier := values[fieldIdentifier]
	if !hasIdentifier || len(values[fieldAuthor]) != 32 || len(values[fieldKind]) != 4 {
		return c, errors.New("the naddr lacks its identifier, author or kind")
	}
	author := [32]byte(values[fieldAuthor])
	return Coordinate{binary.BigEndian.Uint32(values[fieldKind]), author, string(identifier)}, nil
}

// ParseNpub returns an author's public key. It never repeats its input either.
func ParseNpub(npub string) (author [32]byte, err error) {
	kind, data, err := decode(npub)
	if err == nil {
		_, err = schnorr.ParsePubKey(data)
	}
	switch {
	case kind == "nsec":
		return author, errors.New("that is a private key (nsec), not an npub: keep it secret")
	case err != nil || kind != "npub":
		return author, errors.New("that is not an npub, or it is mistyped or cut short")
	default:
		return [32]byte(data), nil
	}
}

func decode(text string) (kind string, data []byte, err error) {
	if len(text) > maxLength {
		return "", nil, fmt.Errorf("the naddr is over the limit of %d characters", maxLength)
	}
	kind, groups, version, err := bech32.DecodeNoLimitWithVersion(Normalize(text))
	if err == nil {
		data, err = bech32.ConvertBits(groups, 5, 8, false)
	}
	if err != nil || version != bech32.Version0 {
		return "", nil, errors.New("the naddr is not valid bech32: it is mistyped or cut short")
	}
	return kind, data, nil
}

// splitFields keeps the first value of each type. Types that we do not know are ignored, as NIP-19 asks.
func splitFields(data []byte) (map[byte][]byte, error) {
	values := map[byte][]byte{}
	for len(data) > 0 {
		if len(data) < 2 || len(data) < 2+int(data[1]) {
			return nil, errors.New("the naddr ends inside one of its fields")
		}
		end := 2 + int(data[1])
		if _, seen := values[data[0]]; !seen {
			values[data[0]] = data[2:end]
		}
		data = data[end:]
	}
	return values, nil
}

// ParseUUID returns the usual lower-case form.
func ParseUUID(text string) (string, error) {
	parsed, err := uuid.Parse(strings.TrimSpace(text))
	if err != nil {
		return "", errors.New("the uuid is not like 123e4567-e89b-12d3-a456-426614174000")
	}
	return parsed.String(), nil
}

package bridge

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/mr-tron/base58"
)

var (
	// ErrUnsupportedDID means that a DID uses another method than did:key, or
	// holds another kind of key than Ed25519. The message says which.
	ErrUnsupportedDID = errors.New("unsupported_did")
	// ErrInvalidDID means that a string is not a DID, or is a damaged did:key. If the
	// fault lies in the key that it holds, the error is also [ErrInvalidKey].
	ErrInvalidDID = errors.New("invalid_did")
)

const (
	didPrefix    = "did:key:z" // z is multibase for base58btc
	ed25519Codec = "\xed\x01"  // the multicodec ed25519-pub, as a varint

	// Decoding base58 takes quadratic time. This still fits an RSA-4096 did:key,
	// so that one can be refused by name.
	maxEncodedLength = 1024
)

var didMethod = regexp.MustCompile(`^did:([a-z0-9]{1,24}):`)

// otherCodecs names the other keys that turn up in a did:key, by multicodec.
var otherCodecs = map[uint64]string{
	0xe7:   "a secp256k1 key",
	0xea:   "a BLS12-381 key",
	0xeb:   "a BLS12-381 key",
	0xec:   "an X25519 key",
	0x1200: "a P-256 key",
	0x1201: "a P-384 key",
	0x1202: "a P-521 key",
	0x1203: "an Ed448 key",
	0x1205: "an RSA key",
	0x1300: "a private key",
}

// DID returns the did:key of key. A key has exactly one, so the results can be
// compared as strings.
func DID(key ed25519.PublicKey) string {
	return didPrefix + base58.Encode(append([]byte(ed25519Codec), key...))
}

// ParseDID returns the key in an Ed25519 did:key, ignoring any #fragment.
// [PublicKey] accepts every key that it returns. It fails with
// [ErrUnsupportedDID] or [ErrInvalidDID].
func ParseDID(did string) (ed25519.PublicKey, error) {
	did, _, _ = strings.Cut(did, "#")
	encoded, ok := strings.CutPrefix(did, didPrefix)
	if !ok {
		return nil, prefixError(did)
	}
	if len(encoded) > maxEncodedLength {
		return nil, fmt.Errorf("%w: too long for a did:key", ErrInvalidDID)
	}
	decoded, err := base58.Decode(encoded)
	if err != nil {
		return nil, fmt.Errorf("%w: what follows did:key:z is not base58", ErrInvalidDID)
	}
	key, ok := strings.CutPrefix(string(decoded), ed25519Codec)
	if !ok {
		return nil, codecError(decoded)
	}
	if _, err := decodePoint([]byte(key)); err != nil {
		return nil, fmt.Errorf("%w: mistyped or damaged (%w)", ErrInvalidDID, err)
	}
	return ed25519.PublicKey(key), nil
}

func prefixError(did string) error {
	switch method := didMethod.FindStringSubmatch(did); {
	case method == nil:
		return fmt.Errorf("%w: expected did:key:z6Mk…", ErrInvalidDID)
	case method[1] == "key":
		return fmt.Errorf("%w: a did:key goes on with z, for base58: did:key:z6Mk…", ErrInvalidDID)
	default:
		return fmt.Errorf("%w: did:%s is not supported, only an Ed25519 did:key (did:key:z6Mk…)",
			ErrUnsupportedDID, method[1])
	}
}

func codecError(decoded []byte) error {
	codec, _ := binary.Uvarint(decoded)
	if kind, known := otherCodecs[codec]; known {
		return fmt.Errorf("%w: this did:key holds %s, and only Ed25519 public keys are supported (did:key:z6Mk…)",
			ErrUnsupportedDID, kind)
	}
	// A character too few or too many changes every byte, the codec included.
	return fmt.Errorf("%w: cut short, mistyped, or not Ed25519: expected did:key:z6Mk… of 56 characters", ErrInvalidDID)
}

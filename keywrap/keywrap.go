// Package keywrap encrypts a key to one recipient, in the wbkw1 format.
//
// Anyone who has the recipient's X25519 public key can [Wrap], and only the
// holder of the private key can [Unwrap], so a server that stores wrapped keys
// holds nothing that it can use. Package bridge gets both keys from an Ed25519
// identity. A wrapped key is
//
//	"wbkw1" ‖ ephemeral(32) ‖ iv(12) ‖ tag(16) ‖ ciphertext
//
// encrypted with AES-256-GCM under
//
//	SHA-256("wbkw1-kek" ‖ shared secret ‖ ephemeral ‖ recipient ‖ info)
//
// The info, by convention the key id, is also the additional data: a key that
// was wrapped for one entry does not unwrap for another. A wrapped key does not
// say who made it.
package keywrap

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
)

const (
	magic     = "wbkw1"
	kekDomain = "wbkw1-kek"

	ivStart  = len(magic) + 32
	tagStart = ivStart + 12
	tagSize  = 16
)

// Overhead is how many bytes longer a key is once wrapped.
const Overhead = tagStart + tagSize

var (
	// ErrNotWrapped means that the data does not begin with "wbkw1".
	ErrNotWrapped = errors.New("not_wrapped")
	// ErrMalformed means that the data is shorter than [Overhead].
	ErrMalformed = errors.New("malformed")
	// ErrUnwrapFailed means another recipient, another info, or changed bytes.
	// On purpose, nothing tells these apart.
	ErrUnwrapFailed = errors.New("unwrap_failed")
)

// Wrap encrypts key to recipient, an X25519 key, and binds it to info. It uses
// a fresh ephemeral key, so no two results are alike.
func Wrap(key []byte, recipient *ecdh.PublicKey, info string) ([]byte, error) {
	if recipient == nil || recipient.Curve() != ecdh.X25519() {
		return nil, errors.New("keywrap: the recipient is not an X25519 key")
	}
	ephemeral, err := ecdh.X25519().GenerateKey(rand.Reader)
	if err != nil {
		return nil, fmt.Errorf("keywrap: %w", err)
	}
	shared, err := ephemeral.ECDH(recipient)
	if err != nil {
		return nil, fmt.Errorf("keywrap: unusable recipient: %w", err)
	}
	aead, err := newAEAD(shared, ephemeral.PublicKey(), recipient, info)
	if err != nil {
		return nil, fmt.Errorf("keywrap: %w", err)
	}
	iv := make([]byte, aead.NonceSize())
	rand.Read(iv)
	// GCM puts the tag after the ciphertext, and wbkw1 before it.
	sealed := aead.Seal(nil, iv, key, []byte(info))
	return slices.Concat([]byte(magic), ephemeral.PublicKey().Bytes(), iv, sealed[len(key):], sealed[:len(key)]), nil
}

// Unwrap returns the key that was wrapped to identity with this info. It fails
// with [ErrNotWrapped], [ErrMalformed] or [ErrUnwrapFailed].
func Unwrap(wrapped []byte, identity *ecdh.PrivateKey, info string) ([]byte, error) {
	if err := Check(wrapped); err != nil {
		return nil, err
	}
	ephemeral, err := ecdh.X25519().NewPublicKey(wrapped[len(magic):ivStart])
	if err != nil || identity == nil {
		return nil, ErrUnwrapFailed
	}
	shared, err := identity.ECDH(ephemeral) // refuses a point of small order
	if err != nil {
		return nil, ErrUnwrapFailed
	}
	aead, err := newAEAD(shared, ephemeral, identity.PublicKey(), info)
	if err != nil {
		return nil, ErrUnwrapFailed
	}
	sealed := slices.Concat(wrapped[Overhead:], wrapped[tagStart:Overhead])
	key, err := aead.Open(sealed[:0], wrapped[ivStart:tagStart], sealed, []byte(info))
	if err != nil {
		return nil, ErrUnwrapFailed
	}
	return key, nil
}

// Check returns [ErrNotWrapped] or [ErrMalformed] unless wrapped has the shape
// of a wrapped key, which is all that can be told without the private key.
func Check(wrapped []byte) error {
	switch {
	case !bytes.HasPrefix(wrapped, []byte(magic)):
		return ErrNotWrapped
	case len(wrapped) < Overhead:
		return ErrMalformed
	}
	return nil
}

// newAEAD derives the key-encryption key, and wipes shared.
func newAEAD(shared []byte, ephemeral, recipient *ecdh.PublicKey, info string) (cipher.AEAD, error) {
	input := slices.Concat([]byte(kekDomain), shared, ephemeral.Bytes(), recipient.Bytes(), []byte(info))
	kek := sha256.Sum256(input)
	defer clear(kek[:])
	clear(input)
	clear(shared)
	block, err := aes.NewCipher(kek[:])
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(block)
}

package protocol

import (
	"crypto/cipher"
	"crypto/rand"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/keyturn/keyturn/escrow"
)

const (
	nonceSize   = chacha20poly1305.NonceSizeX
	wrappedSize = nonceSize + escrow.KeySize + chacha20poly1305.Overhead
)

// Wrap returns nonce(24) ‖ XChaCha20-Poly1305(epochKey, blobKey).
func Wrap(epochKey, blobKey *escrow.Key) []byte {
	nonce := make([]byte, nonceSize, wrappedSize)
	rand.Read(nonce)
	return newCipher(epochKey).Seal(nonce, nonce, blobKey[:], nil)
}

// Unwrap undoes [Wrap], and reports whether epochKey was the right one.
func Unwrap(epochKey *escrow.Key, wrapped []byte) (blobKey escrow.Key, ok bool) {
	if len(wrapped) != wrappedSize {
		return escrow.Key{}, false
	}
	_, err := newCipher(epochKey).Open(blobKey[:0], wrapped[:nonceSize], wrapped[nonceSize:], nil)
	return blobKey, err == nil
}

func newCipher(key *escrow.Key) cipher.AEAD {
	aead, err := chacha20poly1305.NewX(key[:])
	if err != nil {
		panic(err) // only for a key of the wrong length
	}
	return aead
}

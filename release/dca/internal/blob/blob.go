// Package blob holds the ciphers of DCA 0.10. Every binary value is unpadded
// base64url, and GCM output is ciphertext ‖ tag.
package blob

import (
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/keyturn/keyturn/escrow"
)

// An ECDH blob is: ephemeral point(65) ‖ iv(12) ‖ ciphertext(32) ‖ tag(16).
const (
	pointSize = 65
	ivSize    = 12
	tagSize   = 16
	ecdhSize  = pointSize + ivSize + escrow.KeySize + tagSize

	minRSABits = 2048
	maxRSABits = 4096
)

// ErrOpen is every failure to decrypt, so that none tells more than another.
var ErrOpen = errors.New("it does not decrypt")

// Encode returns b as unpadded base64url.
func Encode(b []byte) string { return base64.RawURLEncoding.EncodeToString(b) }

// Decode reads base64url, padded or not.
func Decode(s string) ([]byte, error) {
	return base64.RawURLEncoding.DecodeString(strings.TrimRight(s, "="))
}

// Seal encrypts with AES-256-GCM under a random IV.
func Seal(key escrow.Key, plaintext []byte, aad string) (iv, ciphertext string) {
	sealed := gcm(key).Seal(nil, nil, plaintext, []byte(aad))
	return Encode(sealed[:ivSize]), Encode(sealed[ivSize:])
}

// Open undoes [Seal].
func Open(key escrow.Key, iv, ciphertext, aad string) ([]byte, error) {
	nonce, ivErr := Decode(iv)
	sealed, err := Decode(ciphertext)
	if ivErr != nil || err != nil || len(nonce) != ivSize {
		return nil, ErrOpen
	}
	plaintext, err := gcm(key).Open(nil, nil, append(nonce, sealed...), []byte(aad))
	if err != nil {
		return nil, ErrOpen
	}
	return plaintext, nil
}

// WrapKey derives the key that wraps every content key of one scope in one window.
func WrapKey(rotationSecret []byte, scope, kid string) escrow.Key {
	return derive(rotationSecret, scope, "dca|"+kid)
}

// CheckRecipient accepts the public keys that [Wrap] can use. The upper bound on
// RSA keeps a caller's own key from making a request expensive.
func CheckRecipient(public crypto.PublicKey) error {
	switch public := public.(type) {
	case *ecdsa.PublicKey:
		if public != nil && public.Curve == elliptic.P256() {
			return nil
		}
	case *rsa.PublicKey:
		if bits := public.N.BitLen(); bits < minRSABits || bits > maxRSABits {
			return fmt.Errorf("the RSA key has %d bits, and must have %d to %d", bits, minRSABits, maxRSABits)
		}
		return nil
	}
	return errors.New("the key is neither P-256 nor RSA")
}

// Wrap encrypts key to a P-256 or RSA public key, bound to scope.
func Wrap(key escrow.Key, to crypto.PublicKey, scope string) (string, error) {
	if err := CheckRecipient(to); err != nil {
		return "", err
	}
	if to, ok := to.(*rsa.PublicKey); ok {
		wrapped, err := rsa.EncryptOAEP(sha256.New(), rand.Reader, to, key[:], []byte(scope))
		return Encode(wrapped), err
	}
	recipient, err := to.(*ecdsa.PublicKey).ECDH()
	if err != nil {
		return "", err
	}
	ephemeral, err := ecdh.P256().GenerateKey(rand.Reader)
	if err != nil {
		return "", err
	}
	shared, err := ephemeral.ECDH(recipient)
	if err != nil {
		return "", err
	}
	return Encode(gcm(fromShared(shared)).Seal(ephemeral.PublicKey().Bytes(), nil, key[:], []byte(scope))), nil
}

// Unwrap undoes [Wrap] with an *ecdh.PrivateKey or an *rsa.PrivateKey.
func Unwrap(wrapped string, with crypto.PrivateKey, scope string) (escrow.Key, error) {
	data, err := Decode(wrapped)
	if err != nil {
		return escrow.Key{}, ErrOpen
	}
	var key []byte
	switch with := with.(type) {
	case *ecdh.PrivateKey:
		key, err = unwrapECDH(data, with, scope)
	case *rsa.PrivateKey:
		key, err = rsa.DecryptOAEP(sha256.New(), nil, with, data, []byte(scope))
	}
	if err != nil || len(key) != escrow.KeySize {
		return escrow.Key{}, ErrOpen
	}
	return escrow.Key(key), nil
}

func unwrapECDH(data []byte, with *ecdh.PrivateKey, scope string) ([]byte, error) {
	if len(data) != ecdhSize {
		return nil, ErrOpen
	}
	ephemeral, err := ecdh.P256().NewPublicKey(data[:pointSize])
	if err != nil {
		return nil, err
	}
	shared, err := with.ECDH(ephemeral)
	if err != nil {
		return nil, err
	}
	if key, err := gcm(fromShared(shared)).Open(nil, nil, data[pointSize:], []byte(scope)); err == nil {
		return key, nil
	}
	// The older form, which Capsule's glossary describes, has no HKDF step.
	return gcm(escrow.Key(shared)).Open(nil, nil, data[pointSize:], []byte(scope))
}

func fromShared(shared []byte) escrow.Key { return derive(shared, "dca-wrap", "dca-wrap-aes256gcm") }

func derive(secret []byte, salt, info string) escrow.Key {
	key, err := hkdf.Key(sha256.New, secret, []byte(salt), info, escrow.KeySize)
	if err != nil {
		panic(err) // only for a length that HKDF cannot make
	}
	return escrow.Key(key)
}

// gcm returns an AEAD that draws its own IV and puts it before the ciphertext.
func gcm(key escrow.Key) cipher.AEAD {
	block, err := aes.NewCipher(key[:])
	if err != nil {
		panic(err) // only for a key of another size
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		panic(err)
	}
	return aead
}

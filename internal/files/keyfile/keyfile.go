// Package keyfile reads the asymmetric keys that people already have.
//
// A private key may be in OpenSSH's format, in PEM (PKCS#8, SEC 1, PKCS#1) or a
// JWK. A public key may be in PEM (SPKI, PKCS#1, a certificate), an
// authorized_keys line, a JWK or a did:key. The format is told from the content,
// and the keys come back as the types of crypto/ed25519, crypto/ecdsa and
// crypto/rsa. [ReadIdentity] narrows these to Ed25519. [ReadAnyIdentity] and
// [Recipients] take Ed25519 keys and those of age.
//
// No error repeats any part of a key, even one given in place of a file name.
package keyfile

import (
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/text/plain"
)

var (
	// ErrPrivate means that a private key was given where a public one belongs.
	ErrPrivate = errors.New("this is a private key, and only its public half belongs here")
	// ErrPublic means that a public key was given where a private one is needed.
	ErrPublic = errors.New("this is a public key, and the private one is needed here")
)

// ReadPrivate returns the one private key in a file: an ed25519.PrivateKey, an
// *ecdsa.PrivateKey or an *rsa.PrivateKey. It calls ask only for a key that has
// a passphrase; with a nil ask, such a key is an error.
func ReadPrivate(path string, ask Passphrase) (crypto.Signer, error) {
	return readWith(path, func(text string) (crypto.Signer, error) {
		key, err := findPrivate(text)
		if err != nil {
			return nil, err
		}
		return key.open(path, ask)
	})
}

// ParsePublic returns the one public key in text: an ed25519.PublicKey, an
// *ecdsa.PublicKey or an *rsa.PublicKey. A private key is [ErrPrivate].
func ParsePublic(text string) (crypto.PublicKey, error) {
	keys, err := parse(text)
	switch {
	case err != nil:
		return nil, err
	case len(privateOnes(keys)) > 0:
		return nil, ErrPrivate
	case len(keys) > 1:
		return nil, fmt.Errorf("expected one public key, found %d", len(keys))
	}
	if _, ok := keys[0].public.(ageRecipient); ok {
		return checkPublic(keys[0].public)
	}
	return keys[0].public, nil
}

// MarshalPrivate returns key as PKCS#8 PEM.
func MarshalPrivate(key crypto.Signer) ([]byte, error) {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), nil
}

// MarshalPublic returns key as SPKI PEM.
func MarshalPublic(key crypto.PublicKey) ([]byte, error) {
	der, err := x509.MarshalPKIXPublicKey(key)
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}), nil
}

// Kind names a public or private key for a message: "an Ed25519 key", "a P-256
// key", "an RSA key".
func Kind(key any) string {
	switch key := key.(type) {
	case interface{ Public() crypto.PublicKey }:
		return Kind(key.Public())
	case ed25519.PublicKey:
		return "an Ed25519 key"
	case *ecdsa.PublicKey:
		return "a " + key.Params().Name + " key"
	case *rsa.PublicKey:
		return "an RSA key"
	case *ecdh.PublicKey:
		return "an X25519 key"
	case ageRecipient:
		return "an age recipient"
	default:
		return "an unsupported kind of key"
	}
}

// findPrivate passes over public keys, such as a certificate, beside the private one.
func findPrivate(text string) (found, error) {
	keys, err := parse(text)
	if err != nil {
		return found{}, err
	}
	switch private := privateOnes(keys); len(private) {
	case 0:
		return found{}, ErrPublic
	case 1:
		return private[0], nil
	default:
		return found{}, fmt.Errorf("expected one private key, found %d", len(private))
	}
}

func readWith[T any](path string, parse func(text string) (T, error)) (T, error) {
	var none T
	text, err := textfile.ReadASCII(path)
	if err != nil {
		return none, readFailure(path, err)
	}
	value, err := parse(text)
	if err != nil {
		return none, fmt.Errorf("%s: %w", plain.Line(path), err)
	}
	return value, nil
}

func readFailure(path string, err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("%s: %w", nameToShow(path), failed.Err)
	}
	return fmt.Errorf("%w (a binary DER key needs converting to PEM instead)", err)
}

// No encoding of a key ends in a dot and a few letters.
var withExtension = regexp.MustCompile(`^[^\n{]*\.[a-z]{2,4}$`)

// nameToShow returns the name of a file that could not be read, unless the part
// of it that does not exist is long enough to be a key given in its place.
func nameToShow(path string) string {
	if withExtension.MatchString(path) && !strings.Contains(path, pemBegin) {
		return plain.Line(path)
	}
	const shortestKey = 43 // 32 bytes in base64
	existing := path
	for parent := filepath.Dir(existing); parent != existing; existing, parent = parent, filepath.Dir(parent) {
		if _, err := os.Lstat(existing); err == nil {
			break
		}
	}
	if len(path) >= shortestKey && (len(existing) == 1 || len(path)-len(existing) >= shortestKey) {
		return "the file name (not shown, as it could be a key itself)"
	}
	return plain.Line(path)
}

// Package bridge lets one Ed25519 identity both sign and receive keys.
//
// An identity is published as a did:key, which [DID] writes and [ParseDID]
// reads. Key agreement needs the same curve in its Montgomery form, X25519. A
// sender gets there from the DID alone, and the recipient from its own seed:
//
//	signing, err := bridge.ParseDID("did:key:z6Mk…")
//	recipient, err := bridge.PublicKey(signing)    // for keywrap.Wrap
//	identity, err := bridge.PrivateKey(privateKey) // for keywrap.Unwrap
//
// The two maps give the results of libsodium's
// crypto_sign_ed25519_pk_to_curve25519 and crypto_sign_ed25519_sk_to_curve25519,
// and the public one refuses the same points. No error repeats its input, which
// could be a secret pasted in the wrong place.
package bridge

import (
	"bytes"
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/sha512"
	"errors"
	"fmt"

	"filippo.io/edwards25519"
)

// ErrInvalidKey means that some bytes are not a key that Ed25519 could have
// generated: they have the wrong length, are not canonical, are off the curve,
// or lie outside its prime-order subgroup.
var ErrInvalidKey = errors.New("invalid Ed25519 key")

// PublicKey returns the X25519 form of key, u = (1+y)/(1−y) (RFC 7748, section
// 4.1), or [ErrInvalidKey].
func PublicKey(key ed25519.PublicKey) (*ecdh.PublicKey, error) {
	point, err := decodePoint(key)
	if err != nil {
		return nil, err
	}
	return ecdh.X25519().NewPublicKey(point.BytesMontgomery())
}

// PrivateKey returns the X25519 form of key, which is the secret scalar that
// Ed25519 signs with (RFC 8032, section 5.1.5), or [ErrInvalidKey].
func PrivateKey(key ed25519.PrivateKey) (*ecdh.PrivateKey, error) {
	if len(key) != ed25519.PrivateKeySize {
		return nil, fmt.Errorf("%w: a private key is %d bytes, not %d", ErrInvalidKey, ed25519.PrivateKeySize, len(key))
	}
	digest := sha512.Sum512(key[:ed25519.SeedSize])
	defer clear(digest[:])
	digest[0] &= 248
	digest[31] &= 127
	digest[31] |= 64
	return ecdh.X25519().NewPrivateKey(digest[:32])
}

func decodePoint(key ed25519.PublicKey) (*edwards25519.Point, error) {
	if len(key) != ed25519.PublicKeySize {
		return nil, fmt.Errorf("%w: a public key is %d bytes, not %d", ErrInvalidKey, ed25519.PublicKeySize, len(key))
	}
	// SetBytes checks only that the point is on the curve.
	point, err := new(edwards25519.Point).SetBytes(key)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: not a point on the curve", ErrInvalidKey)
	case !bytes.Equal(point.Bytes(), key):
		return nil, fmt.Errorf("%w: not in canonical form", ErrInvalidKey)
	case isIdentity(new(edwards25519.Point).MultByCofactor(point)):
		return nil, fmt.Errorf("%w: a point of small order", ErrInvalidKey)
	case !inPrimeOrderSubgroup(point):
		return nil, fmt.Errorf("%w: outside the prime-order subgroup", ErrInvalidKey)
	}
	return point, nil
}

// A Scalar cannot hold the subgroup's order L, but it can hold −1 = L−1.
var orderLessOne = func() *edwards25519.Scalar {
	one, _ := edwards25519.NewScalar().SetCanonicalBytes(append([]byte{1}, make([]byte, 31)...))
	return one.Negate(one)
}()

// inPrimeOrderSubgroup reports whether [L]point is the identity. The point is
// public, so variable time is safe.
func inPrimeOrderSubgroup(point *edwards25519.Point) bool {
	product := new(edwards25519.Point).VarTimeDoubleScalarBaseMult(orderLessOne, point, edwards25519.NewScalar())
	return isIdentity(product.Add(product, point))
}

func isIdentity(point *edwards25519.Point) bool {
	return point.Equal(edwards25519.NewIdentityPoint()) == 1
}

package protocol

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"reflect"
	"time"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/keywrap"
	"github.com/keyturn/keyturn/release/epoch/blob"
)

const (
	magic      = "ktlease1"
	infoPrefix = "keyturn-lease-v1|"
)

var (
	// ErrNotLease means that the bytes do not begin as a lease does.
	ErrNotLease = errors.New("not a lease, or one from a newer keyturn")
	// ErrAltered means that a lease is not as its server signed it.
	ErrAltered = errors.New("the lease has been edited or damaged")
	// ErrWrongDevice means that a lease is sealed to another identity.
	ErrWrongDevice = errors.New("the lease is for another device")
)

// Terms are the part of a lease that anyone can read.
type Terms struct {
	ID             [16]byte
	Server, Device [32]byte
	// Enrolment is drawn at random when the device is added to its user's list, so
	// a lease from before the device was freed can be told from a later one.
	Enrolment       [16]byte
	Tenant, User    string
	Issued, Expires time.Time
	// Seconds is the lifetime that a renewal asks for.
	Seconds uint32
	// Plays is 0 for no limit.
	Plays  uint32
	Hashes []blob.Hash
}

// A Lease is terms whose signature has been checked, and their sealed keys. It is stored as
//
//	"ktlease1" ‖ terms ‖ sealed keys ‖ signature(64)
//
// The keys are wrapped to the device and bound to the terms, and the server signs all before the signature.
type Lease struct {
	Terms
	info   string
	sealed []byte
}

// IssueLease seals keys, one for each of the hashes, and signs as server.
func IssueLease(terms Terms, keys []escrow.Key, server ed25519.PrivateKey) ([]byte, error) {
	if len(keys) == 0 || len(keys) != len(terms.Hashes) {
		return nil, errors.New("a lease needs one key for each blob, and at least one")
	}
	recipient, err := bridge.PublicKey(terms.Device[:])
	if err != nil {
		return nil, err
	}
	joined := make([]byte, 0, len(keys)*escrow.KeySize)
	for i := range keys {
		joined = append(joined, keys[i][:]...)
	}
	defer clear(joined)

	terms.Server = [32]byte(server.Public().(ed25519.PublicKey))
	data := appendValue([]byte(magic), reflect.ValueOf(terms))
	sealed, err := keywrap.Wrap(joined, recipient, info(data))
	if err != nil {
		return nil, err
	}
	data = appendBytes(data, sealed)
	return append(data, ed25519.Sign(server, data)...), nil
}

// ParseLease checks a lease against the server that it names. Whether that is the
// right server is for the caller to decide.
func ParseLease(data []byte) (*Lease, error) {
	if !bytes.HasPrefix(data, []byte(magic)) {
		return nil, ErrNotLease
	}
	if len(data) < len(magic)+ed25519.SignatureSize {
		return nil, ErrAltered
	}
	signed, signature := data[:len(data)-ed25519.SignatureSize], data[len(data)-ed25519.SignatureSize:]
	d, l := decoder{rest: signed[len(magic):]}, new(Lease)
	d.value(reflect.ValueOf(&l.Terms).Elem())
	l.info = info(signed[:len(signed)-len(d.rest)])
	l.sealed = d.bytes()
	wellFormed := !d.failed && len(d.rest) == 0 && len(l.sealed) == keywrap.Overhead+len(l.Hashes)*escrow.KeySize
	if !wellFormed || !ed25519.Verify(l.Server[:], signed, signature) {
		return nil, ErrAltered
	}
	return l, nil
}

// Key unseals the key for Hashes[index].
func (l *Lease) Key(index int, device ed25519.PrivateKey) (escrow.Key, error) {
	identity, err := bridge.PrivateKey(device)
	if err != nil {
		return escrow.Key{}, err
	}
	if !l.IsFor(device) {
		return escrow.Key{}, ErrWrongDevice
	}
	joined, err := keywrap.Unwrap(l.sealed, identity, l.info)
	if err != nil {
		return escrow.Key{}, ErrAltered
	}
	defer clear(joined)
	return escrow.Key(joined[index*escrow.KeySize:]), nil
}

// IsFor reports whether the lease names that device.
func (l *Lease) IsFor(device ed25519.PrivateKey) bool {
	return ed25519.PublicKey(l.Device[:]).Equal(device.Public())
}

func info(magicAndTerms []byte) string {
	digest := sha256.Sum256(magicAndTerms)
	return infoPrefix + hex.EncodeToString(digest[:])
}

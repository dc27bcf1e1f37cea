// Package agewrap wraps content keys to age recipients, in the ktage1 format:
//
//	"ktage1" ‖ signing key(32) ‖ iv(12) ‖ ciphertext(32) ‖ tag(16) ‖ age file
//
// The age file holds a secret that all the copies of one [Wrapper] share, so a hardware key is asked once for them
// all. The secret gives the key that encrypts each content key, and the Ed25519 key with which the recipient signs
// a grant, since an age identity cannot sign.
package agewrap

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"filippo.io/age"
	"filippo.io/age/plugin"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/keywrap"
)

const (
	magic     = "ktage1"
	ivStart   = len(magic) + ed25519.PublicKeySize
	fileStart = ivStart + 12 + escrow.KeySize + 16
	fileMagic = "age-encryption.org/v1\n"

	// MaxSize is the most that a copy may take. A post-quantum one takes under half of it.
	MaxSize = 4096
)

// Check reports whether wrapped has the shape of a copy, which is all that can be told without the identity.
func Check(wrapped []byte) error {
	switch {
	case !bytes.HasPrefix(wrapped, []byte(magic)):
		return fmt.Errorf("%w: a copy for an age recipient begins with %s", keywrap.ErrNotWrapped, magic)
	case len(wrapped) < fileStart || !bytes.HasPrefix(wrapped[fileStart:], []byte(fileMagic)):
		return fmt.Errorf("%w: the copy does not end in an age file", keywrap.ErrMalformed)
	case len(wrapped) > MaxSize:
		return fmt.Errorf("%w: the copy takes %d bytes, and the limit is %d",
			keywrap.ErrMalformed, len(wrapped), MaxSize)
	}
	return nil
}

// SigningKey returns the public key that a copy's recipient signs with, or nil if wrapped is no copy.
func SigningKey(wrapped []byte) ed25519.PublicKey {
	if Check(wrapped) != nil {
		return nil
	}
	return wrapped[len(magic):ivStart]
}

// derived is what the secret in an age file gives.
type derived struct {
	aead   cipher.AEAD
	signer ed25519.PrivateKey
}

func derive(secret []byte) (derived, error) {
	material, err := hkdf.Key(sha256.New, secret, nil, magic, 32+ed25519.SeedSize)
	if err != nil {
		return derived{}, err
	}
	defer clear(material)
	block, err := aes.NewCipher(material[:32])
	if err != nil {
		return derived{}, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	return derived{aead, ed25519.NewKeyFromSeed(material[32:])}, err
}

func (d derived) signingKey() ed25519.PublicKey { return d.signer.Public().(ed25519.PublicKey) }

// A Wrapper makes copies for one recipient. It is safe for concurrent use.
type Wrapper struct {
	derived
	file []byte
}

// NewWrapper encrypts a new secret to recipient. For a plugin's recipient it runs the plugin, which talks to the
// user through ui. That may be nil.
func NewWrapper(recipient string, ui *plugin.ClientUI) (*Wrapper, error) {
	if ui == nil {
		ui = new(plugin.ClientUI)
	}
	to, err := usable(recipient, ui)
	if err != nil {
		return nil, err
	}
	secret := escrow.NewKey()
	defer clear(secret[:])
	encrypted, err := age.EncryptReader(bytes.NewReader(secret[:]), to)
	if err != nil {
		return nil, err
	}
	w := new(Wrapper)
	if w.file, err = io.ReadAll(encrypted); err != nil {
		return nil, err
	}
	if w.Size() > MaxSize {
		return nil, fmt.Errorf("a copy for this recipient takes %d bytes, and the limit is %d", w.Size(), MaxSize)
	}
	w.derived, err = derive(secret[:])
	return w, err
}

// Size is the length of each copy.
func (w *Wrapper) Size() int { return fileStart + len(w.file) }

// Wrap returns a copy of key that opens only under this id.
func (w *Wrapper) Wrap(key *escrow.Key, id string) []byte {
	return slices.Concat([]byte(magic), w.signingKey(), w.aead.Seal(nil, nil, key[:], []byte(id)), w.file)
}

// An Unwrapper opens one identity's copies, and asks the identity once for each age file among them. It is safe
// for concurrent use.
type Unwrapper struct {
	identity age.Identity

	mu     sync.Mutex
	opened map[string]derived
}

// NewUnwrapper returns an Unwrapper for identity.
func NewUnwrapper(identity age.Identity) *Unwrapper {
	return &Unwrapper{identity: identity, opened: map[string]derived{}}
}

// Ready fails if the identity's plugin is missing, which is better known before a release is used.
func (u *Unwrapper) Ready() error {
	if external, ok := u.identity.(*plugin.Identity); ok {
		return findPlugin(external.Name())
	}
	return nil
}

// Unwrap returns the key in a copy. It fails as [keywrap.Unwrap] does, or with a plugin's own error.
func (u *Unwrapper) Unwrap(wrapped []byte, id string) ([]byte, error) {
	d, err := u.open(wrapped)
	if err != nil {
		return nil, err
	}
	key, err := d.aead.Open(nil, nil, wrapped[ivStart:fileStart], []byte(id))
	if err != nil {
		return nil, keywrap.ErrUnwrapFailed
	}
	return key, nil
}

// Signer returns the private half of a copy's [SigningKey].
func (u *Unwrapper) Signer(wrapped []byte) (ed25519.PrivateKey, error) {
	d, err := u.open(wrapped)
	return d.signer, err
}

func (u *Unwrapper) open(wrapped []byte) (d derived, err error) {
	if err := Check(wrapped); err != nil {
		return d, err
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	file := wrapped[fileStart:]
	d, known := u.opened[string(file)]
	if !known {
		if d, err = u.decrypt(file); err != nil {
			return derived{}, err
		}
		u.opened[string(file)] = d
	}
	if !d.signingKey().Equal(SigningKey(wrapped)) {
		return derived{}, keywrap.ErrUnwrapFailed
	}
	return d, nil
}

func (u *Unwrapper) decrypt(file []byte) (derived, error) {
	decrypted, err := age.Decrypt(bytes.NewReader(file), u.identity)
	if _, external := u.identity.(*plugin.Identity); external && errors.Is(err, age.ErrIncorrectIdentity) {
		return derived{}, fmt.Errorf("%w: the plugin has no key for this copy: check that its device is there, and "+
			"that the identity file names the right recipient", keywrap.ErrUnwrapFailed)
	} else if external && err != nil {
		return derived{}, err // such as a wrong PIN
	} else if err != nil {
		return derived{}, keywrap.ErrUnwrapFailed
	}
	secret, err := io.ReadAll(decrypted)
	defer clear(secret)
	if err != nil || len(secret) != escrow.KeySize {
		return derived{}, keywrap.ErrUnwrapFailed
	}
	return derive(secret)
}

package atrest

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/keyturn/keyturn/escrow"
)

// A RootKey encrypts the few small secrets that open everything else. It may be
// held elsewhere, by a key management service. It is safe for concurrent use.
type RootKey interface {
	// Wrap encrypts and authenticates secret under the key's newest version.
	Wrap(ctx context.Context, secret []byte) ([]byte, error)

	// Unwrap reverses Wrap, for any version that is still held. For a secret that
	// another key wrapped, its error is [ErrWrongRootKey].
	Unwrap(ctx context.Context, wrapped []byte) ([]byte, error)
}

// RootKeys is a [RootKey] in memory: its versions, oldest first.
//
// A wrapped secret is "key:" ‖ id ‖ ":" ‖ nonce(24) ‖ XChaCha20-Poly1305(key, secret),
// with all before the nonce as additional data.
type RootKeys []escrow.Key

const (
	rootLabelPrefix = "key:"
	rootIDSize      = 16
	rootLabelSize   = len(rootLabelPrefix) + rootIDSize + 1
)

// rootLabel names a key without giving it away, so that an error can say which
// one is missing.
func rootLabel(key escrow.Key) []byte {
	sum := sha256.Sum256(append([]byte("keyturn root key id"), key[:]...))
	return []byte(rootLabelPrefix + hex.EncodeToString(sum[:rootIDSize/2]) + ":")
}

// Wrap implements [RootKey].
func (keys RootKeys) Wrap(_ context.Context, secret []byte) ([]byte, error) {
	if len(keys) == 0 {
		return nil, errors.New("there is no root key")
	}
	key := keys[len(keys)-1]
	nonce := make([]byte, nonceSize)
	rand.Read(nonce)
	return newAEAD(key).Seal(append(rootLabel(key), nonce...), nonce, secret, rootLabel(key)), nil
}

// Unwrap implements [RootKey].
func (keys RootKeys) Unwrap(_ context.Context, wrapped []byte) ([]byte, error) {
	if !bytes.HasPrefix(wrapped, []byte(rootLabelPrefix)) || len(wrapped) < rootLabelSize+nonceSize {
		return nil, fmt.Errorf("%w: it was encrypted under another kind of root key", ErrWrongRootKey)
	}
	label, rest := wrapped[:rootLabelSize], wrapped[rootLabelSize:]
	for _, key := range keys {
		if !bytes.Equal(rootLabel(key), label) {
			continue
		}
		secret, err := newAEAD(key).Open(nil, rest[:nonceSize], rest[nonceSize:], label)
		if err != nil {
			return nil, fmt.Errorf("%w: it fails its check under the right root key", ErrDamaged)
		}
		return secret, nil
	}
	id := label[len(rootLabelPrefix):][:rootIDSize]
	return nil, fmt.Errorf("%w: the one needed has the id %+q", ErrWrongRootKey, id)
}

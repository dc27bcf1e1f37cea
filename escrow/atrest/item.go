package atrest

import (
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/keyturn/keyturn/escrow"
)

// An item is stored under base64url(HMAC-SHA256(index key, name)[:18]) as
//
//	generation(4) ‖ nonce(24) ‖ XChaCha20-Poly1305(data key, uvarint(len(name)) ‖ name ‖ value)
//
// with the stored name as additional data. AES-GCM's random nonces are safe for
// only 2³² writes under one key, which busy counters would reach.
const (
	hiddenNameSize = 24
	generationSize = 4
	nonceSize      = chacha20poly1305.NonceSizeX
	sealedHeader   = generationSize + nonceSize
	sealOverhead   = sealedHeader + binary.MaxVarintLen32 + chacha20poly1305.Overhead
)

var (
	errUnknownGeneration = fmt.Errorf("%w: a record is under a data key that the keyring lacks", ErrDamaged)
	errBadItem           = fmt.Errorf("%w: a record was altered or moved", ErrDamaged)
)

func newAEAD(key escrow.Key) cipher.AEAD {
	aead, err := chacha20poly1305.NewX(key[:])
	if err != nil {
		panic(err) // only a key of the wrong size fails
	}
	return aead
}

// hider returns a function that gives the name under which an item is stored. It is for one goroutine.
func (r *keyring) hider() func(name string) string {
	mac := hmac.New(sha256.New, r.index[:])
	var scratch []byte
	return func(name string) string {
		scratch = append(scratch[:0], name...)
		mac.Reset()
		mac.Write(scratch)
		scratch = mac.Sum(scratch[:0])
		return base64.RawURLEncoding.EncodeToString(scratch[:hiddenNameSize/4*3])
	}
}

func (r *keyring) hide(name string) string { return r.hider()(name) }

func (r *keyring) seal(hiddenName string, item escrow.Item) escrow.Item {
	sealed := make([]byte, sealedHeader, sealOverhead+len(item.Name)+len(item.Value))
	binary.BigEndian.PutUint32(sealed, r.generation())
	nonce := sealed[generationSize:]
	rand.Read(nonce)
	plain := binary.AppendUvarint(sealed[sealedHeader:], uint64(len(item.Name)))
	plain = append(append(plain, item.Name...), item.Value...)
	newest := newAEAD(r.keys[len(r.keys)-1])
	return escrow.Item{Name: hiddenName, Value: newest.Seal(sealed, nonce, plain, []byte(hiddenName))}
}

func (r *keyring) open(sealed escrow.Item) (escrow.Item, error) {
	if len(sealed.Value) < sealedHeader {
		return escrow.Item{}, errBadItem
	}
	generation := binary.BigEndian.Uint32(sealed.Value)
	if generation < r.first || generation > r.generation() {
		return escrow.Item{}, errUnknownGeneration
	}
	nonce, ciphertext := sealed.Value[generationSize:sealedHeader], sealed.Value[sealedHeader:]
	name := append(make([]byte, 0, len(sealed.Name)+len(ciphertext)), sealed.Name...) // with room for the plaintext
	plain, err := newAEAD(r.keys[generation-r.first]).Open(name[len(name):], nonce, ciphertext, name)
	if err != nil {
		return escrow.Item{}, errBadItem
	}
	length, size := binary.Uvarint(plain)
	if size <= 0 || length > uint64(len(plain)-size) {
		return escrow.Item{}, errBadItem
	}
	plain = plain[size:]
	return escrow.Item{Name: string(plain[:length]), Value: plain[length:], Version: sealed.Version}, nil
}

// isCurrent reports whether an item is sealed under the newest data key.
func (r *keyring) isCurrent(sealed escrow.Item) bool {
	return len(sealed.Value) >= generationSize && binary.BigEndian.Uint32(sealed.Value) == r.generation()
}

func (r *keyring) reseal(sealed escrow.Item) (escrow.Item, error) {
	item, err := r.open(sealed)
	if err != nil {
		return escrow.Item{}, err
	}
	return r.seal(sealed.Name, item), nil
}

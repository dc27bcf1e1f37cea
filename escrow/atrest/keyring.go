package atrest

import (
	"bytes"
	"context"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/text/redact"
)

// The keyring item is "ktring1" ‖ wrapped, and wrapped opens under the root key
// to "ktring1" ‖ index key(32) ‖ first generation(4, big-endian) ‖ data keys(32 each).
const (
	keyringName   = "keyring" // shorter than any hidden name
	twinPrefix    = keyringName + "."
	keyringFamily = "ktring"
	keyringMagic  = keyringFamily + "1"
	keyringHeader = len(keyringMagic) + escrow.KeySize + generationSize
)

var errNoKeyring = fmt.Errorf("%w: the store holds records but no keyring", ErrDamaged)

// A keyring does not change once it is in use.
type keyring struct {
	redact.Always
	version int64  // of its item
	stored  []byte // its item's value
	index   escrow.Key
	first   uint32    // the generation of keys[0]
	keys    []dataKey // several only while a rotation is unfinished; the last one seals
}

type dataKey struct {
	secret escrow.Key
	aead   cipher.AEAD
}

func newDataKey(secret escrow.Key) dataKey { return dataKey{secret: secret, aead: newAEAD(secret)} }

func newKeyring() keyring {
	return keyring{index: escrow.NewKey(), first: 1, keys: []dataKey{newDataKey(escrow.NewKey())}}
}

func (r *keyring) generation() uint32 { return r.first + uint32(len(r.keys)) - 1 }

// twin names an empty item that is written with the keyring, and so has its
// version. Commits depend on the twin because its name is this store's alone: in
// a store that was wiped and restored, the keyring may have the same version.
func (r *keyring) twin() string { return twinPrefix + r.newIndex().hide(keyringName)[:12] }

func isTwin(name string) bool { return strings.HasPrefix(name, twinPrefix) }

func (r *keyring) unchanged() escrow.Condition {
	return escrow.Condition{Name: r.twin(), Version: r.version}
}

// wrap also unwraps the result: a root key that can only encrypt, such as a
// transit key under too narrow a policy, would lock the store for good.
func (r *keyring) wrap(ctx context.Context, root RootKey) ([]byte, error) {
	plain := append([]byte(keyringMagic), r.index[:]...)
	plain = binary.BigEndian.AppendUint32(plain, r.first)
	for _, key := range r.keys {
		plain = append(plain, key.secret[:]...)
	}
	wrapped, err := root.Wrap(ctx, plain)
	if err != nil {
		return nil, err
	}
	if back, err := root.Unwrap(ctx, wrapped); err != nil {
		return nil, err
	} else if !bytes.Equal(back, plain) {
		return nil, errors.New("the root key does not unwrap what it has wrapped")
	}
	return append([]byte(keyringMagic), wrapped...), nil
}

func unwrapKeyring(ctx context.Context, root RootKey, item escrow.Item) (*keyring, error) {
	errMalformed := fmt.Errorf("%w: the keyring is malformed", ErrDamaged)
	wrapped, ok := bytes.CutPrefix(item.Value, []byte(keyringMagic))
	if !ok && bytes.HasPrefix(item.Value, []byte(keyringFamily)) {
		return nil, errors.New("the store is encrypted in a newer format: use a newer keyturn")
	} else if !ok {
		return nil, errMalformed
	}
	plain, err := root.Unwrap(ctx, wrapped)
	if err != nil {
		return nil, err
	}
	if !bytes.HasPrefix(plain, []byte(keyringMagic)) || len(plain) <= keyringHeader || (len(plain)-keyringHeader)%escrow.KeySize != 0 {
		return nil, errMalformed
	}
	ring := &keyring{
		version: item.Version,
		stored:  item.Value,
		index:   escrow.Key(plain[len(keyringMagic):]),
		first:   binary.BigEndian.Uint32(plain[keyringHeader-generationSize:]),
	}
	for rest := plain[keyringHeader:]; len(rest) > 0; rest = rest[escrow.KeySize:] {
		ring.keys = append(ring.keys, newDataKey(escrow.Key(rest)))
	}
	return ring, nil
}

// save commits ring in place of the keyring that has the given version.
func (s *store) save(ctx context.Context, ring keyring, replaces int64) (*keyring, error) {
	wrapped, err := ring.wrap(ctx, s.root)
	if err != nil {
		return nil, err
	}
	ring.stored = wrapped
	ring.version, err = s.inner.Commit(ctx, []escrow.Condition{{Name: keyringName, Version: replaces}},
		[]escrow.Item{{Name: keyringName, Value: wrapped}, {Name: ring.twin()}})
	if err != nil {
		return nil, err
	}
	s.install(&ring)
	return &ring, nil
}

// refresh returns the keyring that the store holds now.
func (s *store) refresh(ctx context.Context) (*keyring, error) {
	item, err := s.inner.Get(ctx, keyringName)
	if err != nil {
		return nil, err
	}
	if item.Version == 0 {
		return nil, errNoKeyring
	}
	return s.adopt(ctx, item)
}

// newerThan returns the current keyring if it explains a failure under old, and
// otherwise that failure.
func (s *store) newerThan(ctx context.Context, old *keyring, failure error) (*keyring, error) {
	ring, err := s.refresh(ctx)
	if err == nil && ring.version == old.version {
		return nil, failure
	}
	return ring, err
}

// adopt returns the keyring in item, and uses it from now on if it is the latest.
func (s *store) adopt(ctx context.Context, item escrow.Item) (*keyring, error) {
	known := s.ring.Load()
	if known != nil && known.version == item.Version && bytes.Equal(known.stored, item.Value) {
		return known, nil
	}
	ring, err := unwrapKeyring(ctx, s.root, item)
	if err != nil {
		return nil, err
	}
	if known != nil && known.index != ring.index {
		return nil, errors.New("the store was replaced by another while it was open: restart the server")
	}
	s.install(ring)
	return ring, nil
}

func (s *store) install(ring *keyring) {
	for {
		known := s.ring.Load()
		if (known != nil && known.version > ring.version) || s.ring.CompareAndSwap(known, ring) {
			return
		}
	}
}

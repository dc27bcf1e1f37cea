// Package atrest encrypts any [escrow.Store], so that a disk, an etcd cluster
// and their snapshots hold only ciphertext.
//
//	plain, err := disk.Open(dir)
//	store, err := atrest.Open(ctx, plain, atrest.RootKeys{key})
//
// A [RootKey] wraps one item, the keyring, and is needed only when that is read
// or written. The keyring holds an index key, which turns each name into an
// HMAC, and the data key, which seals each value together with its name. A value
// that is altered, or moved to another name, does not open.
//
// The store beneath still shows how many items there are, how long each is, and
// when it changes. Someone who can write to it can remove an item or put back an
// older value of it.
package atrest

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/storage/room"
)

var (
	// ErrWrongRootKey means that data was encrypted under another root key.
	ErrWrongRootKey = errors.New("wrong root key")
	// ErrDamaged means that stored data is not what this package wrote.
	ErrDamaged = errors.New("encrypted data is damaged")
)

// A Store is an encrypted [escrow.Store]. It is also an [escrow.SharedStore] if
// the store beneath it is, and an [escrow.BoundedStore] with the room of that store.
type Store interface {
	escrow.Store

	// Rotate encrypts every item again under a new data key, which it wraps with
	// the root key as that is now, and then forgets the older data keys. The store
	// stays in use meanwhile, in this process and in others. If Rotate is
	// interrupted, everything still opens, and the next call finishes the work.
	// The items may get new versions. Rotate does not begin while the store has no
	// room, and if it uses the room up, it waits up to 15 minutes for more.
	Rotate(ctx context.Context) error
}

// Open returns the encrypted view of inner, and gives an empty store its
// keyring. Closing the view closes inner; if Open fails, inner stays open.
func Open(ctx context.Context, inner escrow.Store, root RootKey) (Store, error) {
	s := &store{inner: inner, root: root}
	isNew, err := IsNew(ctx, inner)
	if err != nil {
		return nil, err
	}
	if isNew {
		// When another node wins this race, its keyring is the one to use.
		if _, err := s.save(ctx, newKeyring(), 0); err != nil && !errors.Is(err, escrow.ErrStale) {
			return nil, err
		}
	}
	if _, err := s.refresh(ctx); err != nil {
		return nil, err
	}
	if shared, ok := inner.(escrow.SharedStore); ok {
		return &sharedStore{store: s, shared: shared}, nil
	}
	return s, nil
}

// IsNew reports whether inner is still empty, so that any root key will do.
func IsNew(ctx context.Context, inner escrow.Store) (bool, error) {
	item, err := inner.Get(ctx, keyringName)
	if err != nil || item.Version != 0 {
		return false, err
	}
	errFound := errors.New("found an item")
	if _, err := inner.Scan(ctx, func(escrow.Item) error { return errFound }); !errors.Is(err, errFound) {
		return err == nil, err
	}
	// Another node may have written the keyring since the first read.
	if item, err = inner.Get(ctx, keyringName); err == nil && item.Version == 0 {
		err = errNoKeyring
	}
	return false, err
}

type store struct {
	inner    escrow.Store
	root     RootKey
	ring     atomic.Pointer[keyring] // the latest that this process has seen
	rotating sync.Mutex
}

func (s *store) Get(ctx context.Context, name string) (escrow.Item, error) {
	for ring := s.ring.Load(); ; {
		sealed, err := s.inner.Get(ctx, ring.hide(name))
		if err != nil || sealed.Version == 0 {
			return escrow.Item{Name: name}, err
		}
		item, err := ring.open(sealed)
		if !errors.Is(err, errUnknownGeneration) {
			return item, err
		}
		if ring, err = s.refreshAfter(ctx, ring, err); err != nil {
			return escrow.Item{}, err
		}
	}
}

func (s *store) Scan(ctx context.Context, visit func(escrow.Item) error) (int64, error) {
	ring, err := s.refresh(ctx)
	if err != nil {
		return 0, err
	}
	// A rotation may begin just before the scan does. Items under its new data key
	// are put aside until the scan reaches the keyring, which may come at any point.
	var early []escrow.Item
	found := false
	reveal := func(sealed escrow.Item) error {
		item, err := ring.open(sealed)
		if errors.Is(err, errUnknownGeneration) && !found {
			early = append(early, sealed)
			return nil
		} else if err != nil {
			return err
		}
		return visit(item)
	}
	version, err := s.inner.Scan(ctx, func(sealed escrow.Item) (err error) {
		if sealed.Name == keyringName {
			found = true
			ring, err = s.load(ctx, sealed)
		} else if !isMarker(sealed.Name) {
			err = reveal(sealed)
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	if !found {
		return 0, errNoKeyring
	}
	for _, sealed := range early {
		if err := reveal(sealed); err != nil {
			return 0, err
		}
	}
	return version, nil
}

func (s *store) Commit(ctx context.Context, conditions []escrow.Condition, writes []escrow.Item) (int64, error) {
	for ring := s.ring.Load(); ; {
		// Without this condition a node that has missed a rotation could write under
		// a data key that the others have dropped.
		hidden := append(make([]escrow.Condition, 0, 1+len(conditions)), ring.condition())
		hide := ring.hider()
		for _, condition := range conditions {
			hidden = append(hidden, escrow.Condition{Name: hide(condition.Name), Version: condition.Version})
		}
		sealed := make([]escrow.Item, len(writes))
		for i, write := range writes {
			sealed[i] = ring.seal(hide(write.Name), write)
		}
		version, err := s.inner.Commit(ctx, hidden, sealed)
		if !errors.Is(err, escrow.ErrStale) {
			return version, err
		}
		if ring, err = s.refreshAfter(ctx, ring, err); err != nil {
			return 0, err
		}
	}
}

func (s *store) Limits() escrow.Limits {
	inner := s.inner.Limits()
	// An item costs its hidden name twice, as a condition and as a write.
	return escrow.Limits{Items: inner.Items - 1, Bytes: inner.Bytes - inner.Items*(2*hiddenNameSize+sealOverhead)}
}

// Room implements [escrow.BoundedStore].
func (s *store) Room() error { return room.Check(s.inner) }

func (s *store) Close() error { return s.inner.Close() }

package atrest

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/storage/room"
)

const (
	// One pass over a shared store gathers at most this much to seal again.
	resealPassBytes = 32 << 20
	// The old values take up room until the store compacts them. A rotation waits for that, because
	// another would start from the first item again.
	roomTimeout = 15 * time.Minute
)

var errOtherRotation = errors.New("another node began a rotation meanwhile, and that one takes over")

// A rewriter changes all its values in one step, keeps their versions, and
// leaves no trace of the old ones. Package disk's store is one.
type rewriter interface {
	Rewrite(ctx context.Context, change func(escrow.Item) ([]byte, error)) error
}

// Rotate adds a data key, moves every item to it, and drops the others. After
// each step the stored keyring opens every stored item.
func (s *store) Rotate(ctx context.Context) error {
	s.rotating.Lock()
	defer s.rotating.Unlock()
	if err := s.Room(); err != nil {
		return err
	}
	old, err := s.refresh(ctx)
	if err != nil {
		return err
	}
	key := escrow.NewKey()
	keys := append(slices.Clone(old.keys), key)
	both, err := s.save(ctx, keyring{index: old.index, first: old.first, keys: keys}, old.version)
	if err == nil {
		final := keyring{index: old.index, first: both.generation(), keys: []escrow.Key{key}}
		if file, ok := s.inner.(rewriter); ok {
			err = s.rewrite(ctx, file, both, final)
		} else if err = s.resealAll(ctx, both); err == nil {
			_, err = s.save(ctx, final, both.version)
		}
	}
	if errors.Is(err, escrow.ErrStale) {
		return errOtherRotation
	}
	return err
}

func (s *store) rewrite(ctx context.Context, file rewriter, both *keyring, final keyring) error {
	wrapped, err := final.wrap(ctx, s.root)
	if err != nil {
		return err
	}
	err = file.Rewrite(ctx, func(sealed escrow.Item) ([]byte, error) {
		switch {
		case isMarker(sealed.Name):
			return nil, nil
		case sealed.Name != keyringName:
			item, err := both.reseal(sealed)
			return item.Value, err
		case sealed.Version != both.version:
			return nil, escrow.ErrStale
		}
		return wrapped, nil
	})
	if err != nil {
		return err
	}
	final.version, final.stored = both.version, wrapped
	s.install(&final)
	return nil
}

// resealAll returns once a whole scan finds nothing under an older data key. No
// commit can add such an item any more, since each requires the current keyring.
func (s *store) resealAll(ctx context.Context, ring *keyring) error {
	errEnough := errors.New("enough for one pass")
	for {
		var old []escrow.Item
		size := 0
		_, err := s.inner.Scan(ctx, func(sealed escrow.Item) error {
			if sealed.Name == keyringName || isMarker(sealed.Name) || ring.isCurrent(sealed) {
				return nil
			}
			old = append(old, sealed)
			if size += len(sealed.Value); size > resealPassBytes {
				return errEnough
			}
			return nil
		})
		if err != nil && !errors.Is(err, errEnough) {
			return err
		}
		if now, err := s.refresh(ctx); err != nil {
			return err
		} else if now.version != ring.version {
			return escrow.ErrStale
		}
		if len(old) == 0 {
			return nil
		}
		if err := s.resealBatches(ctx, ring, old); err != nil {
			return err
		}
	}
}

// resealBatches skips a batch in which someone has written to an item. That item
// is now current, and the next pass finds the rest.
func (s *store) resealBatches(ctx context.Context, ring *keyring, old []escrow.Item) error {
	limits := s.inner.Limits()
	for len(old) > 0 {
		conditions, size := []escrow.Condition{ring.condition()}, hiddenNameSize
		var writes []escrow.Item
		for ; len(old) > 0 && len(conditions) < limits.Items; old = old[1:] {
			if size += 2*hiddenNameSize + len(old[0].Value); size > limits.Bytes && len(writes) > 0 {
				break
			}
			item, err := ring.reseal(old[0])
			if err != nil {
				return err
			}
			conditions = append(conditions, escrow.Condition{Name: item.Name, Version: old[0].Version})
			writes = append(writes, item)
		}
		if err := room.Await(ctx, s.inner, roomTimeout); err != nil {
			return err
		}
		if _, err := s.inner.Commit(ctx, conditions, writes); err != nil && !errors.Is(err, escrow.ErrStale) {
			return err
		}
	}
	return nil
}

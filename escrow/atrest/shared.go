package atrest

import (
	"context"

	"github.com/keyturn/keyturn/escrow"
)

type sharedStore struct {
	*store
	shared escrow.SharedStore
}

func (s *sharedStore) Head(ctx context.Context) (int64, error) { return s.shared.Head(ctx) }

// Watch reports a commit of the keyring as one with no writes, since readers
// wait for the watch to reach the version that Head gave them.
func (s *sharedStore) Watch(ctx context.Context, after int64, apply func(int64, []escrow.Item) error) error {
	ring, err := s.refresh(ctx)
	if err != nil {
		return err
	}
	return s.shared.Watch(ctx, after, func(version int64, sealed []escrow.Item) (err error) {
		writes := make([]escrow.Item, 0, len(sealed))
		for _, item := range sealed {
			if item.Name == keyringName && version > ring.version {
				item.Version = version
				ring, err = s.load(ctx, item)
			} else if item.Name != keyringName && !isMarker(item.Name) {
				item, err = ring.open(item)
				writes = append(writes, item)
			}
			if err != nil {
				return err
			}
		}
		return apply(version, writes)
	})
}

package client

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"iter"
	"net/http"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/keywrap"
	"github.com/keyturn/keyturn/release/api"
)

// JSON can double the length of an id, so a batch aims at less than half a body.
const batchBytes = api.MaxBody * 2 / 5

// Key asks for one key.
func (c *Client) Key(ctx context.Context, id string) (escrow.Key, error) {
	keys, err := c.Keys(ctx, []string{id})
	if err != nil {
		return escrow.Key{}, err
	}
	return keys[0], nil
}

// Keys implements [escrow.Provider].
func (c *Client) Keys(ctx context.Context, ids []string) ([]escrow.Key, error) {
	return c.release(ctx, ids, nil, func(released api.ReleasedKey) ([]byte, error) { return released.Key, nil })
}

// As returns a provider that asks for keys wrapped to identity's DID and unwraps
// them here. The identity itself is never sent.
func (c *Client) As(identity ed25519.PrivateKey) escrow.Provider {
	return providerFunc(func(ctx context.Context, ids []string) ([]escrow.Key, error) {
		private, err := bridge.PrivateKey(identity)
		if err != nil {
			return nil, err
		}
		did := bridge.DID(identity.Public().(ed25519.PublicKey))
		return c.release(ctx, ids, &did, func(released api.ReleasedKey) ([]byte, error) {
			return keywrap.Unwrap(released.Wrapped, private, released.KeyID)
		})
	})
}

type providerFunc func(context.Context, []string) ([]escrow.Key, error)

func (f providerFunc) Keys(ctx context.Context, ids []string) ([]escrow.Key, error) {
	return f(ctx, ids)
}

func (c *Client) release(
	ctx context.Context, ids []string, did *string, open func(api.ReleasedKey) ([]byte, error),
) ([]escrow.Key, error) {
	keys := make([]escrow.Key, 0, len(ids))
	for batch := range batches(ids, api.MaxKeysAsked, func(id string) int { return len(id) }) {
		var answer api.ReleasedKeys
		request := api.ReleaseKeysRequest{KeyIDs: batch, DID: did}
		if err := c.doNever404(ctx, http.MethodPost, "/rcp/keys/release", request, &answer); err != nil {
			return keys, err
		}
		if len(answer.Keys) != len(batch) {
			return keys, c.notKeyturn()
		}
		for i, released := range answer.Keys {
			if told := released.Error; told != nil {
				return keys, &Error{Code: told.Code, Message: told.Message, Retryable: told.Retryable}
			}
			if released.KeyID != batch[i] {
				return keys, fmt.Errorf("%s answered with the key for another id", c.base)
			}
			material, err := open(released)
			if err != nil {
				return keys, err
			}
			key, err := escrow.KeyFromBytes(material)
			if err != nil {
				return keys, err
			}
			keys = append(keys, key)
		}
	}
	return keys, nil
}

// batches splits items by number and by size.
func batches[T any](items []T, most int, size func(T) int) iter.Seq[[]T] {
	return func(yield func([]T) bool) {
		for rest := items; len(rest) > 0; {
			count := 1
			for bytes := size(rest[0]); count < min(most, len(rest)); count++ {
				if bytes += size(rest[count]); bytes > batchBytes {
					break
				}
			}
			if !yield(rest[:count]) {
				return
			}
			rest = rest[count:]
		}
	}
}

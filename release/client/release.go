package client

import (
	"context"
	"fmt"
	"iter"
	"net/http"
	"slices"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/release/api"
)

const (
	// JSON can double the length of an id, so a batch aims at less than half a body.
	batchBytes = api.MaxBody * 2 / 5
	// A server reads this much of a body even if it refuses the request.
	smallRequest = 128 << 10
)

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
	return c.release(ctx, ids, nil, plainKey)
}

// Open implements [escrow.Opener], in one request. It falls back to [Client.Keys], in which a refusal
// may follow releases, if the server is older or the keys are too many for one request or one commit.
func (c *Client) Open(ctx context.Context, ids []string) ([]escrow.Key, error) {
	return c.open(ctx, ids, nil, plainKey)
}

// An unwrapFunc returns the bytes of a key as the server sent it.
type unwrapFunc func(api.ReleasedKey) ([]byte, error)

func plainKey(released api.ReleasedKey) ([]byte, error) { return released.Key, nil }

func (c *Client) release(ctx context.Context, ids []string, did *string, unwrap unwrapFunc) ([]escrow.Key, error) {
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
			if released.Error != nil {
				return keys, toError(released.Error)
			}
			if released.KeyID != batch[i] {
				return keys, fmt.Errorf("%s answered with the key for another id", c.base)
			}
			key, err := toKey(released, unwrap)
			if err != nil {
				return keys, err
			}
			keys = append(keys, key)
		}
	}
	return keys, nil
}

func toError(told *api.Error) error {
	return &Error{Code: told.Code, Message: told.Message, Retryable: told.Retryable}
}

func toKey(released api.ReleasedKey, unwrap unwrapFunc) (escrow.Key, error) {
	material, err := unwrap(released)
	if err != nil {
		return escrow.Key{}, err
	}
	return escrow.KeyFromBytes(material)
}

func (c *Client) open(ctx context.Context, ids []string, did *string, unwrap unwrapFunc) ([]escrow.Key, error) {
	if (did != nil && len(ids) > maxAnswer/mostCopyBytes(*did)) || !c.mayOpenTogether(ctx, ids) {
		return c.openInBatches(ctx, ids, did, unwrap)
	}
	opened, err := c.OpenKeys(ctx, api.OpenRequest{KeyIDs: ids, DID: did})
	switch {
	case hasStatus(err, http.StatusNotFound), hasStatus(err, http.StatusRequestEntityTooLarge):
		return c.openInBatches(ctx, ids, did, unwrap)
	case err != nil:
		return nil, err
	case opened.Refused != nil:
		if i := slices.Index(ids, opened.Refused.KeyID); i >= 0 && opened.Refused.Error != nil {
			return nil, &escrow.RefusedError{Index: i, Err: toError(opened.Refused.Error)}
		}
		return nil, c.notKeyturn()
	case len(opened.Keys) != len(ids):
		return nil, c.notKeyturn()
	}
	keys := make([]escrow.Key, len(ids))
	for i, sent := range opened.Keys {
		if keys[i], err = toKey(api.ReleasedKey{KeyID: ids[i], Key: sent, Wrapped: sent}, unwrap); err != nil {
			return nil, &escrow.RefusedError{Index: i, Err: err}
		}
	}
	return keys, nil
}

// mayOpenTogether asks the server first if the request is large, because a server
// that refuses it unread closes the connection, and its answer may be lost.
func (c *Client) mayOpenTogether(ctx context.Context, ids []string) bool {
	size := 0
	for _, id := range ids {
		size += len(id) + len(`"",`)
	}
	if len(ids) == 0 || len(ids) > api.MaxKeysOpened || size > api.MaxOpenBody-smallRequest {
		return false
	}
	if size <= smallRequest {
		return true
	}
	handshake, err := c.Handshake(ctx)
	return err != nil || slices.Contains(handshake.Capabilities, "key-open")
}

func (c *Client) openInBatches(
	ctx context.Context, ids []string, did *string, unwrap unwrapFunc,
) ([]escrow.Key, error) {
	keys, err := c.release(ctx, ids, did, unwrap)
	if err != nil {
		clear(keys)
		return nil, &escrow.RefusedError{Index: len(keys), Err: err}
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

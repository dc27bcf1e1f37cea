package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"slices"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/agewrap"
	"github.com/keyturn/keyturn/release/api"
)

// Grant adds the DIDs and age recipients in to as recipients of keys in wrapped custody, and
// returns how many copies were new. Identity must be a recipient already: its
// copy of each key is released, unwrapped and wrapped again here. After an error
// some keys may have been granted, and it is safe to call again.
func (c *Client) Grant(ctx context.Context, identity ed25519.PrivateKey, ids, to []string) (added int, err error) {
	return c.grant(ctx, []holder{didHolder(identity)}, ids, to)
}

// GrantAsAge is like [Client.Grant], by the first of identities that is a recipient. One that was itself added by a
// grant gets [ErrForbidden], unless the token is that of an engine or admin of the keys' tenant.
func (c *Client) GrantAsAge(ctx context.Context, identities []AgeIdentity, ids, to []string) (added int, err error) {
	return c.grant(ctx, ageHolders(identities), ids, to)
}

func (c *Client) grant(ctx context.Context, holders []holder, ids, given []string) (added int, err error) {
	to, err := c.newRecipients(given)
	if err != nil {
		return 0, err
	}
	err = tryHolders(holders, func(h *holder) (int, error) {
		size := func(id string) int { return len(id) + mostCopyBytes(h.name) + to.bytes }
		for batch := range batches(ids, api.MaxKeysWritten, size) {
			keys, err := c.rewrap(ctx, h, batch, to)
			if refused, ok := errors.AsType[*escrow.RefusedError](err); ok {
				return added, fmt.Errorf("key %q: %w", batch[refused.Index], refused.Err)
			} else if err != nil {
				return added, err
			}
			changed, err := c.sendAs(ctx, api.Grant, h, to.names, keys)
			if added += changed; err != nil {
				return added, err
			}
		}
		return added, nil
	})
	return added, err
}

// Ungrant removes the recipients in from, and returns how many copies it
// removed. A recipient may remove itself and those that it added. An engine or
// admin of the keys' tenant may remove anyone, and may pass a nil identity.
//
// A key that is refused with [ErrNotFound] does not hold up the others, and that
// error comes last. Removing a key's last recipient is [ErrConflict].
func (c *Client) Ungrant(
	ctx context.Context, identity ed25519.PrivateKey, ids, from []string,
) (removed int, err error) {
	var h holder
	if identity != nil {
		if h = didHolder(identity); h.err != nil {
			return 0, h.err
		}
	}
	return ungrantInBatches(ids, from, func(batch, names []string) (int, error) {
		request := api.GrantRequest{Recipients: names, DID: h.name}
		for _, id := range batch {
			request.Keys = append(request.Keys, api.GrantKey{ID: id})
		}
		return c.sendGrant(ctx, api.Ungrant, identity, request)
	})
}

// UngrantAsAge is like [Client.Ungrant], with the identities and the limit of [Client.GrantAsAge]. It uses a release
// of each key, because an age recipient signs with a key from its own copy.
func (c *Client) UngrantAsAge(
	ctx context.Context, identities []AgeIdentity, ids, from []string,
) (removed int, err error) {
	err = tryHolders(ageHolders(identities), func(h *holder) (_ int, err error) {
		removed, err = ungrantInBatches(ids, from, func(batch, names []string) (int, error) {
			return c.ungrantWithCopies(ctx, h, batch, names)
		})
		return removed, err
	})
	return removed, err
}

func ungrantInBatches(ids, from []string, send func(batch, names []string) (int, error)) (int, error) {
	names, _, err := nameRecipients(from)
	if err != nil {
		return 0, err
	}
	return pastRefusals(batches(ids, api.MaxKeysWritten, func(id string) int { return len(id) }),
		func(batch []string) (int, error) { return send(batch, names) })
}

// ungrantWithCopies halves the batch to get past the keys that are not released.
func (c *Client) ungrantWithCopies(ctx context.Context, h *holder, ids, names []string) (int, error) {
	keys, err := c.rewrap(ctx, h, ids, recipients{})
	switch refused, ok := errors.AsType[*escrow.RefusedError](err); {
	case err == nil:
		return c.sendAs(ctx, api.Ungrant, h, names, keys)
	case errors.Is(err, ErrNotFound) && len(ids) > 1:
		return pastRefusals(halves(ids), func(half []string) (int, error) {
			return c.ungrantWithCopies(ctx, h, half, names)
		})
	case ok:
		return 0, fmt.Errorf("key %q: %w", ids[refused.Index], refused.Err)
	}
	return 0, err
}

// rewrap has the holder's copy of each key released, and makes copies from it.
func (c *Client) rewrap(ctx context.Context, h *holder, ids []string, to recipients) ([]api.GrantKey, error) {
	var copies []api.GrantKey
	keys, err := c.open(ctx, ids, &h.name, func(released api.ReleasedKey) ([]byte, error) {
		copies = append(copies, api.GrantKey{ID: released.KeyID, From: released.Wrapped})
		return h.unwrap(released)
	})
	defer clear(keys)
	for i := 0; i < len(copies) && err == nil; i++ {
		copies[i].Wrapped, err = to.wrap(&keys[i], ids[i])
	}
	return copies, err
}

// sendAs sends a request for each run of keys that the holder signs for with the same key. An age recipient has
// another for each seal or grant that gave it copies.
func (c *Client) sendAs(
	ctx context.Context, action api.GrantAction, h *holder, names []string, keys []api.GrantKey,
) (int, error) {
	var runs [][]api.GrantKey
	for i, key := range keys {
		if i == 0 || !bytes.Equal(agewrap.SigningKey(key.From), agewrap.SigningKey(keys[i-1].From)) {
			runs = append(runs, nil)
		}
		runs[len(runs)-1] = append(runs[len(runs)-1], key)
	}
	return pastRefusals(slices.Values(runs), func(run []api.GrantKey) (int, error) {
		signer, err := h.signer(run[0].From)
		if err != nil {
			return 0, err
		}
		request := api.GrantRequest{Recipients: names, Keys: run, DID: h.name}
		request.SigningKey = agewrap.SigningKey(run[0].From)
		for i := 0; i < len(run) && action == api.Ungrant; i++ {
			run[i] = api.GrantKey{ID: run[i].ID}
		}
		return c.sendGrant(ctx, action, signer, request)
	})
}

// sendGrant sends one request. That is all or none, so it is halved if it is more
// than the store takes at a time, or to get past the keys that are refused.
func (c *Client) sendGrant(
	ctx context.Context, action api.GrantAction, signer ed25519.PrivateKey, request api.GrantRequest,
) (int, error) {
	if signer != nil {
		request.Time = time.Now().Unix()
		request.Signature = ed25519.Sign(signer, request.Message(action))
	}
	var answer api.Changed
	err := c.Do(ctx, http.MethodPost, "/rcp/keys/"+string(action), request, &answer)
	failure, ok := errors.AsType[*Error](err)
	switch {
	case !ok || (failure.Status != http.StatusRequestEntityTooLarge && !errors.Is(err, ErrNotFound)):
		return answer.Changed, err
	case len(request.Keys) == 1:
		return 0, fmt.Errorf("key %q: %w", request.Keys[0].ID, err)
	}
	return pastRefusals(halves(request.Keys), func(half []api.GrantKey) (int, error) {
		request.Keys = half
		return c.sendGrant(ctx, action, signer, request)
	})
}

func halves[T any](items []T) iter.Seq[[]T] { return slices.Chunk(items, (len(items)+1)/2) }

// pastRefusals sends each part and adds up the changes. [ErrNotFound] does not stop it, and is returned last.
func pastRefusals[T any](parts iter.Seq[T], send func(T) (int, error)) (changed int, refused error) {
	for part := range parts {
		n, err := send(part)
		if changed += n; err != nil && !errors.Is(err, ErrNotFound) {
			return changed, err
		}
		refused = cmp.Or(refused, err)
	}
	return changed, refused
}

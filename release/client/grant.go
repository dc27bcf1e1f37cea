package client

import (
	"cmp"
	"context"
	"crypto/ecdh"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/keywrap"
	"github.com/keyturn/keyturn/release/api"
)

// Grant adds the DIDs in to as recipients of keys in wrapped custody, and
// returns how many copies were new. Identity must be a recipient already: its
// copy of each key is released, unwrapped and wrapped again here. After an error
// some keys may have been granted, and it is safe to call again.
func (c *Client) Grant(ctx context.Context, identity ed25519.PrivateKey, ids, to []string) (added int, err error) {
	private, err := bridge.PrivateKey(identity)
	if err != nil {
		return 0, err
	}
	dids, recipients, err := parseRecipients(to)
	if err != nil {
		return 0, err
	}
	did := bridge.DID(identity.Public().(ed25519.PublicKey))
	size := func(id string) int { return len(id) + recipientBytes*(len(dids)+1) }
	for batch := range batches(ids, api.MaxKeysWritten, size) {
		request := api.GrantRequest{Recipients: dids}
		if request.Keys, err = c.rewrap(ctx, did, private, batch, recipients); err != nil {
			return added, err
		}
		changed, err := c.sendGrant(ctx, api.Grant, identity, request)
		if added += changed; err != nil {
			return added, err
		}
	}
	return added, nil
}

// Ungrant removes the DIDs in from as recipients, and returns how many copies it
// removed. A recipient may remove itself and those that it added. An engine or
// admin of the keys' tenant may remove anyone, and may pass a nil identity.
//
// A key that is refused with [ErrNotFound] does not hold up the others, and that
// error comes last. Removing a key's last recipient is [ErrConflict].
func (c *Client) Ungrant(
	ctx context.Context, identity ed25519.PrivateKey, ids, from []string,
) (removed int, err error) {
	if identity != nil {
		if _, err := bridge.PrivateKey(identity); err != nil {
			return 0, err
		}
	}
	dids, _, err := parseRecipients(from)
	if err != nil {
		return 0, err
	}
	var refused error
	for batch := range batches(ids, api.MaxKeysWritten, func(id string) int { return len(id) }) {
		request := api.GrantRequest{Recipients: dids}
		for _, id := range batch {
			request.Keys = append(request.Keys, api.GrantKey{ID: id})
		}
		changed, err := c.sendGrant(ctx, api.Ungrant, identity, request)
		if removed += changed; err != nil && !errors.Is(err, ErrNotFound) {
			return removed, err
		}
		refused = cmp.Or(refused, err)
	}
	return removed, refused
}

func (c *Client) rewrap(
	ctx context.Context, did string, private *ecdh.PrivateKey, ids []string, recipients []*ecdh.PublicKey,
) ([]api.GrantKey, error) {
	var copies []api.GrantKey
	keys, err := c.open(ctx, ids, &did, func(released api.ReleasedKey) ([]byte, error) {
		copies = append(copies, api.GrantKey{ID: released.KeyID, From: released.Wrapped})
		return keywrap.Unwrap(released.Wrapped, private, released.KeyID)
	})
	defer clear(keys)
	if refused, ok := errors.AsType[*escrow.RefusedError](err); ok {
		err = fmt.Errorf("key %q: %w", ids[refused.Index], refused.Err)
	}
	if err != nil {
		return nil, err
	}
	for i := range copies {
		for _, recipient := range recipients {
			wrapped, err := keywrap.Wrap(keys[i][:], recipient, ids[i])
			if err != nil {
				return nil, err
			}
			copies[i].Wrapped = append(copies[i].Wrapped, wrapped)
		}
	}
	return copies, nil
}

// sendGrant sends one request. That is all or none, so it is halved if it is more
// than the store takes at a time, or to get past the keys that are refused.
func (c *Client) sendGrant(
	ctx context.Context, action api.GrantAction, identity ed25519.PrivateKey, request api.GrantRequest,
) (int, error) {
	if identity != nil {
		request.Sign(action, identity, time.Now())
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
	var changed int
	var refused error
	for request.Keys = range slices.Chunk(request.Keys, (len(request.Keys)+1)/2) {
		n, err := c.sendGrant(ctx, action, identity, request)
		if changed += n; err != nil && !errors.Is(err, ErrNotFound) {
			return changed, err
		}
		refused = cmp.Or(refused, err)
	}
	return changed, refused
}

// parseRecipients returns each DID once, without its fragment, and its key.
func parseRecipients(given []string) (dids []string, keys []*ecdh.PublicKey, err error) {
	if len(given) == 0 {
		return nil, nil, errors.New("no recipient is named")
	}
	for _, did := range given {
		signing, err := bridge.ParseDID(did)
		if err != nil {
			return nil, nil, err
		}
		key, err := bridge.PublicKey(signing)
		if err != nil {
			return nil, nil, err
		}
		if did = bridge.DID(signing); !slices.Contains(dids, did) {
			dids, keys = append(dids, did), append(keys, key)
		}
	}
	return dids, keys, nil
}

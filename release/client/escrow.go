package client

import (
	"context"
	"crypto/ecdh"
	"errors"
	"net/http"
	"net/url"

	"golang.org/x/sync/errgroup"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/keywrap"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

const (
	parallelWrites = 8 // so that batches share the server's syncs
	recipientBytes = 200
)

// PutOptions say how keys are escrowed. The zero value puts new keys in plain
// escrow, for the caller's whole tenant.
type PutOptions struct {
	// Policy is nil for the default, or with Replace for the old key's.
	Policy *posture.Policy
	// To lists DIDs. If it has any, keys are wrapped to them here, and the server
	// never sees a key.
	To []string
	// Replace overwrites keys, so that whatever was sealed under them no longer opens.
	// Without it, an id in use is [ErrConflict].
	Replace bool
}

// NextEdition reserves a prefix for workbook that has never been used: "shop",
// then "shop~2" and so on. No two callers get the same one.
func (c *Client) NextEdition(ctx context.Context, workbook string) (prefix string, err error) {
	var edition api.Edition
	if err := c.doNever404(ctx, http.MethodPost, "/rcp/editions", api.Edition{Prefix: workbook}, &edition); err != nil {
		return "", err
	}
	if edition.Prefix == "" {
		return "", c.notKeyturn()
	}
	return edition.Prefix, nil
}

// KeyFunc returns a function that makes a key for each path and escrows it under prefix.
func (c *Client) KeyFunc(prefix string, options PutOptions) escrow.KeyFunc {
	return func(ctx context.Context, paths []string) ([]escrow.NamedKey, error) {
		keys := make([]escrow.NamedKey, len(paths))
		for i, path := range paths {
			keys[i] = escrow.NamedKey{ID: escrow.KeyID(prefix, path), Key: escrow.NewKey()}
		}
		if err := c.Put(ctx, keys, options); err != nil {
			return nil, err
		}
		return keys, nil
	}
}

// Put escrows keys, and returns once all are durable. It writes up to 100 at a
// time, so after an error some may have been stored.
func (c *Client) Put(ctx context.Context, keys []escrow.NamedKey, options PutOptions) error {
	var dids []string
	var recipients []*ecdh.PublicKey
	if len(options.To) > 0 {
		var err error
		if dids, recipients, err = parseRecipients(options.To); err != nil {
			return err
		}
	}
	for _, key := range keys {
		if err := escrow.CheckID(key.ID); err != nil {
			return err
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelWrites)
	size := func(key escrow.NamedKey) int { return len(key.ID) + recipientBytes*len(recipients) }
	for batch := range batches(keys, api.MaxKeysWritten, size) {
		group.Go(func() error {
			entries, err := toEntries(ctx, batch, dids, recipients)
			if err != nil {
				return err
			}
			return c.put(ctx, api.PutKeysRequest{Keys: entries, Policy: options.Policy, Replace: options.Replace})
		})
	}
	return group.Wait()
}

func toEntries(
	ctx context.Context, keys []escrow.NamedKey, dids []string, recipients []*ecdh.PublicKey,
) (entries []api.NewKey, err error) {
	for _, key := range keys {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		entry := api.NewKey{KeyID: key.ID}
		if len(recipients) == 0 {
			entry.Key = key.Key[:]
		} else {
			entry.Wrapped = map[string]api.Secret{}
		}
		for i, did := range dids {
			if entry.Wrapped[did], err = keywrap.Wrap(key.Key[:], recipients[i], key.ID); err != nil {
				return nil, err
			}
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

func (c *Client) put(ctx context.Context, write api.PutKeysRequest) error {
	err := c.doNever404(ctx, http.MethodPost, "/rcp/keys", write, nil)
	failure, ok := errors.AsType[*Error](err)
	switch {
	case ok && failure.Status == http.StatusRequestEntityTooLarge && len(write.Keys) > 1:
		// A store may take less at a time than a request can carry.
		first, second := write, write
		first.Keys, second.Keys = write.Keys[:len(write.Keys)/2], write.Keys[len(write.Keys)/2:]
		if err := c.put(ctx, first); err != nil {
			return err
		}
		return c.put(ctx, second)
	case ok && failure.Code == "conflict" && failure.maybeDone:
		// Overwriting to make sure could destroy someone else's keys.
		return &Error{Code: "unavailable", Retryable: true, Message: "an attempt went unanswered and " +
			"the keys now exist, so they may or may not be these: seal again under a new edition"}
	}
	return err
}

// Delete revokes a key, and reports whether there was one.
func (c *Client) Delete(ctx context.Context, id string) (bool, error) {
	if err := escrow.CheckID(id); err != nil {
		return false, err
	}
	var answer api.Deleted
	err := c.doNever404(ctx, http.MethodDelete, "/rcp/key/"+url.PathEscape(id), nil, &answer)
	return answer.Deleted > 0, err
}

// DeletePrefix revokes every key of a prefix and its editions, and returns how many.
func (c *Client) DeletePrefix(ctx context.Context, prefix string) (int, error) {
	ctx, cancel := context.WithTimeout(ctx, prefixTimeout)
	defer cancel()
	var answer api.Deleted
	err := c.doNever404(ctx, http.MethodDelete, "/rcp/keys?prefix="+url.QueryEscape(prefix), nil, &answer)
	return answer.Deleted, err
}

package client

import (
	"context"
	"errors"
	"iter"
	"net/http"
	"net/url"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

const parallelWrites = 8 // so that batches share the server's syncs

// PutOptions say how keys are escrowed. The zero value puts new keys in plain
// escrow, for the caller's whole tenant.
type PutOptions struct {
	// Policy is nil for the default, or with Replace for the old key's.
	Policy *posture.Policy
	// To lists DIDs and age recipients. If it has any, keys are wrapped to them here, and the server
	// never sees a key. A plugin's recipient runs that plugin from PATH, as age does.
	To []string
	// Replace overwrites keys, so that whatever was sealed under them no longer opens.
	// Without it, an id in use is [ErrConflict].
	Replace bool
	// Reserved says that the keys are of an edition from [Client.NextEdition]. The write is then
	// [ErrConflict] if that edition has been revoked since, even before its first key.
	Reserved bool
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
// time, so after an error some may have been stored. A write whose answer is lost is
// sent again. If the keys are of one edition and a revocation of it overtakes them,
// Put fails with [ErrConflict] and none of them stays live.
func (c *Client) Put(ctx context.Context, keys []escrow.NamedKey, options PutOptions) error {
	w, err := c.newWriter(keys, options.To)
	if err != nil || len(keys) == 0 {
		return err
	}
	write := api.PutKeysRequest{Policy: options.Policy, Replace: options.Replace, Reserved: options.Reserved}
	if !allOf(escrow.Prefix(keys[0].ID), keys) {
		if options.Reserved {
			return errors.New("the keys of a reserved edition must all have its prefix")
		}
		return w.write(ctx, keys, write)
	}
	// The first batch goes alone. The others follow its first key, and so fail once that is revoked.
	first := w.firstBatch(keys)
	err = w.write(ctx, first, write)
	if options.Reserved && isUnknownToServer(err) {
		write.Reserved = false
		return w.write(ctx, keys, write)
	} else if err != nil {
		return err
	}
	following := api.PutKeysRequest{Follows: keys[0].ID, Replace: options.Replace}
	if options.Replace {
		following.Policy = options.Policy
	}
	if err = w.write(ctx, keys[len(first):], following); isUnknownToServer(err) {
		return w.write(ctx, keys[len(first):], write)
	}
	return err
}

func allOf(prefix string, keys []escrow.NamedKey) bool {
	return !slices.ContainsFunc(keys, func(key escrow.NamedKey) bool { return escrow.Prefix(key.ID) != prefix })
}

// A keyWriter sends keys in batches, wrapped to its recipients if it has any.
type keyWriter struct {
	client *Client
	to     recipients
}

// newWriter checks all that can be checked before the first request.
func (c *Client) newWriter(keys []escrow.NamedKey, to []string) (w keyWriter, err error) {
	for i := 0; i < len(keys) && err == nil; i++ {
		err = escrow.CheckID(keys[i].ID)
	}
	if w.client = c; len(to) > 0 && err == nil {
		w.to, err = c.newRecipients(to)
	}
	return w, err
}

func (w keyWriter) batches(keys []escrow.NamedKey) iter.Seq[[]escrow.NamedKey] {
	size := func(key escrow.NamedKey) int { return len(key.ID) + w.to.bytes }
	return batches(keys, api.MaxKeysWritten, size)
}

func (w keyWriter) firstBatch(keys []escrow.NamedKey) []escrow.NamedKey {
	for batch := range w.batches(keys) {
		return batch
	}
	return nil
}

// write sends the batches side by side, each with the options of request.
func (w keyWriter) write(ctx context.Context, keys []escrow.NamedKey, request api.PutKeysRequest) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelWrites)
	for batch := range w.batches(keys) {
		group.Go(func() (err error) {
			write := request
			if write.Keys, err = w.toEntries(ctx, batch); err != nil {
				return err
			}
			return w.client.put(ctx, write)
		})
	}
	return group.Wait()
}

func (w keyWriter) toEntries(ctx context.Context, keys []escrow.NamedKey) (entries []api.NewKey, err error) {
	for _, key := range keys {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		entry := api.NewKey{KeyID: key.ID}
		if len(w.to.names) == 0 {
			entry.Key = key.Key[:]
		} else {
			entry.Wrapped = map[string]api.Secret{}
		}
		copies, err := w.to.wrap(&key.Key, key.ID)
		if err != nil {
			return nil, err
		}
		for i, name := range w.to.names {
			entry.Wrapped[name] = copies[i]
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

func (c *Client) put(ctx context.Context, write api.PutKeysRequest) error {
	again := write
	again.Repeat = !write.Replace && write.Replacement == "" // the others are safe to repeat as they are
	err := c.repeating(again).doNever404(ctx, http.MethodPost, "/rcp/keys", write, nil)
	if !hasStatus(err, http.StatusRequestEntityTooLarge) || len(write.Keys) == 1 {
		return err
	}
	// A store may take less at a time than a request can carry.
	first, second := write, write
	first.Keys, second.Keys = write.Keys[:len(write.Keys)/2], write.Keys[len(write.Keys)/2:]
	if err := c.put(ctx, first); err != nil {
		return err
	}
	return c.put(ctx, second)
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
	return c.deleteAll(ctx, KeyFilter{Prefix: prefix})
}

// DeleteEdition is like [Client.DeletePrefix] for one edition alone, the first too.
func (c *Client) DeleteEdition(ctx context.Context, prefix string) (int, error) {
	return c.deleteAll(ctx, KeyFilter{Prefix: prefix, Exact: true})
}

func (c *Client) deleteAll(ctx context.Context, keys KeyFilter) (int, error) {
	ctx, cancel := context.WithTimeout(ctx, prefixTimeout)
	defer cancel()
	var answer api.Deleted
	err := c.doNever404(ctx, http.MethodDelete, keys.on("/rcp/keys"), nil, &answer)
	return answer.Deleted, err
}

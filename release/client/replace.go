package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/release/api"
)

const (
	// restartWait is long enough for a server to restart.
	restartWait = time.Minute
	switchDelay = 250 * time.Millisecond
)

// ErrMaybeReplaced comes with a failure of [Client.Replace] after which either all the old keys
// or all the new ones are served, and the server could not be asked which.
var ErrMaybeReplaced = errors.New("the switch to the new keys went unanswered, so it may have been made")

// Replace overwrites keys of the one edition prefix, all at once or not at all. Until then the old keys
// are served, and a revocation or any other change to the edition makes it fail with [ErrConflict].
// Keys of the edition that are not given stay as they are.
//
// Of the options it uses Policy and To. With no Policy each id keeps its own, and a new id takes the
// one that the edition's keys share.
//
// After an error nothing was replaced, unless the error is [ErrMaybeReplaced]. To avoid that one, it
// waits for the answer to the switch even if ctx ends, and asks again for up to a minute unless it has.
func (c *Client) Replace(ctx context.Context, prefix string, keys []escrow.NamedKey, options PutOptions) error {
	w, err := c.newWriter(keys, options.To)
	if err != nil || len(keys) == 0 {
		return err
	}
	if !allOf(prefix, keys) {
		return fmt.Errorf("the keys that replace those of %.200q must all have that prefix", prefix)
	}
	replacement, err := c.BeginReplacement(ctx, api.ReplacementRequest{Prefix: prefix, Policy: options.Policy})
	switch {
	case hasStatus(err, http.StatusNotFound):
		return fmt.Errorf("%s cannot replace keys all at once: upgrade it, or check the URL", c.base)
	case err != nil:
		return err
	case replacement.ID == "":
		return c.notKeyturn()
	}
	if err := w.write(ctx, keys, api.PutKeysRequest{Replacement: replacement.ID}); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return c.switchUntilAnswered(ctx, api.SwitchRequest{Prefix: prefix, ID: replacement.ID, Keys: len(keys)})
}

func (c *Client) switchUntilAnswered(ctx context.Context, request api.SwitchRequest) error {
	waiting, cancel := context.WithTimeout(ctx, restartWait)
	defer cancel()
	for maybeDone := false; ; time.Sleep(switchDelay) {
		err := c.SwitchReplacement(context.WithoutCancel(ctx), request)
		if err == nil || errors.Is(err, ErrConflict) {
			return err
		}
		failure, ok := errors.AsType[*Error](err)
		switch maybeDone = maybeDone || !ok || failure.maybeDone; {
		case errors.Is(err, ErrUnavailable) && waiting.Err() == nil:
		case maybeDone:
			return fmt.Errorf("%w; %w", err, ErrMaybeReplaced)
		default:
			return err
		}
	}
}

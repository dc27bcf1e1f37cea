package sealer

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/client"
)

const (
	// patience outlasts a restart of the server.
	patience   = time.Minute
	retryDelay = 250 * time.Millisecond
)

// ErrPartlyReplaced comes with a failure that may have overwritten old keys.
var ErrPartlyReplaced = errors.New("some keys may have been replaced, and then earlier copies no longer open")

// replace escrows keys in place of an edition's. Whatever can fail without
// shutting a shipped copy goes first.
func (j *Job) replace(ctx context.Context, keys []escrow.NamedKey) error {
	var caller posture.Identity
	if err := j.Client.Do(ctx, http.MethodGet, "/whoami", nil, &caller); err != nil {
		return err
	}
	if j.Put.Policy == nil && caller.Role.Includes(posture.Admin) { // an engine may not read policies
		var err error
		if keys, err = j.putAdded(ctx, keys); err != nil {
			return err
		}
	}
	return j.overwrite(ctx, keys)
}

// putAdded escrows the keys of files that are new to the edition, and returns
// the others. They take the policy of the edition's keys, since the default
// would open a file that was merely renamed to the whole tenant.
func (j *Job) putAdded(ctx context.Context, keys []escrow.NamedKey) (others []escrow.NamedKey, err error) {
	existing, policy, err := j.edition(ctx)
	if err != nil {
		return nil, err
	}
	var added []escrow.NamedKey
	for _, key := range keys {
		if existing[key.ID] {
			others = append(others, key)
		} else {
			added = append(added, key)
		}
	}
	if len(added) > 0 && policy == nil {
		path, _ := escrow.Path(added[0].ID)
		return nil, fmt.Errorf("%q is new to %s, whose keys differ in policy: give policy flags for all of them, or seal a new edition",
			path, j.Options.ID)
	}
	options := j.Put
	options.Policy = policy
	return others, j.Client.Put(ctx, added, options)
}

// edition returns the ids of the edition's keys, and their policy if they all have the same.
func (j *Job) edition(ctx context.Context) (ids map[string]bool, policy *posture.Policy, err error) {
	ids, policy = map[string]bool{}, &posture.Policy{}
	for query := (url.Values{"prefix": {j.Options.ID}, "limit": {"1000"}}); ; {
		var page wire.KeyPage
		if err := j.Client.Do(ctx, http.MethodGet, "/rcp/keys?"+query.Encode(), nil, &page); err != nil {
			return nil, nil, err
		}
		for _, key := range page.Keys {
			if escrow.Prefix(key.KeyID) != j.Options.ID {
				continue // of a later edition
			}
			if ids[key.KeyID] = true; len(ids) == 1 {
				policy = &key.Policy
			} else if !reflect.DeepEqual(policy, &key.Policy) {
				policy = nil
			}
		}
		if page.Next == "" {
			return ids, policy, nil
		}
		query.Set("after", page.Next)
	}
}

// overwrite does not stop half-way if it can help it, since that would shut the
// old copies and leave no new one. Ending ctx only ends the wait for a server
// that has gone away.
func (j *Job) overwrite(ctx context.Context, keys []escrow.NamedKey) error {
	put := func(keys []escrow.NamedKey) error { return j.Client.Put(context.WithoutCancel(ctx), keys, j.Put) }
	// One write goes ahead, so that a refusal is known to have changed nothing.
	first := min(len(keys), wire.MaxKeysWritten)
	err := put(keys[:first])
	if err == nil {
		err = put(keys[first:])
	} else if !errors.Is(err, client.ErrUnavailable) {
		return err
	}
	waiting, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for errors.Is(err, client.ErrUnavailable) && waiting.Err() == nil {
		time.Sleep(retryDelay)
		err = put(keys)
	}
	if err != nil {
		return fmt.Errorf("%w; %w", err, ErrPartlyReplaced)
	}
	return nil
}

package sealer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

const (
	// restartWait is long enough for a server to restart.
	restartWait = time.Minute
	retryDelay  = 250 * time.Millisecond
)

// ErrPartlyReplaced comes with a failure that may have overwritten old keys.
var ErrPartlyReplaced = errors.New("some keys may have been replaced, and then earlier copies no longer open")

// replace escrows keys in place of an edition's. Whatever can fail without
// shutting a shipped copy goes first. A file that is new to the edition takes the
// policy of the others, since the default would open one that was merely renamed
// to the whole tenant.
func (j *Job) replace(ctx context.Context, keys []escrow.NamedKey) error {
	edition, err := j.Client.EditionPolicy(ctx, j.Options.ID)
	if err != nil {
		return err
	}
	if edition.Wrapped && len(j.Put.To) == 0 {
		return fmt.Errorf("%s is in wrapped custody, and this would hand the server its keys: repeat --to, or seal "+
			"a new edition", j.Options.ID)
	}
	options := j.Put
	if options.Policy = cmp.Or(options.Policy, edition.Policy); options.Policy == nil {
		if err := j.checkNoneIsNew(ctx, keys); err != nil {
			return err
		}
	}
	return j.overwrite(ctx, keys, options)
}

// checkNoneIsNew is for an edition whose keys differ in policy, and will each keep their own.
func (j *Job) checkNoneIsNew(ctx context.Context, keys []escrow.NamedKey) error {
	const advice = "give policy flags for all of them, or seal a new edition"
	existing := map[string]bool{}
	for key, err := range j.Client.ListKeys(ctx, client.KeyFilter{Prefix: j.Options.ID}) {
		if errors.Is(err, client.ErrForbidden) {
			return fmt.Errorf("the keys of %s differ in policy, and only an admin can see how: %s",
				j.Options.ID, advice)
		} else if err != nil {
			return err
		}
		existing[key.KeyID] = true
	}
	for _, key := range keys {
		if path, _ := escrow.Path(key.ID); !existing[key.ID] {
			return fmt.Errorf("%q is new to %s, whose keys differ in policy: %s", path, j.Options.ID, advice)
		}
	}
	return nil
}

// overwrite does not stop half-way if it can help it, since that would shut the
// old copies and leave no new one. Ending ctx only ends the wait for a server
// that has gone away.
func (j *Job) overwrite(ctx context.Context, keys []escrow.NamedKey, options client.PutOptions) error {
	put := func(keys []escrow.NamedKey) error { return j.Client.Put(context.WithoutCancel(ctx), keys, options) }
	// The first batch goes alone, so that a refusal is known to have changed nothing.
	first := min(len(keys), api.MaxKeysWritten)
	err := put(keys[:first])
	if err == nil {
		err = put(keys[first:])
	} else if !errors.Is(err, client.ErrUnavailable) {
		return err
	}
	waiting, cancel := context.WithTimeout(ctx, restartWait)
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

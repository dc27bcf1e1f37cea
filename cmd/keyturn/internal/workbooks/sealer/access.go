package sealer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/agewrap"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

// InheritUnder makes the job inherit, with the flags laid over the last edition's policy. Put.Policy must be the
// policy that the flags give.
func (j *Job) InheritUnder(flags *cli.PolicyFlags) {
	j.Inherit = func(result *Result) (err error) {
		last := result.Last
		switch {
		case last == nil:
			return nil
		case flags.File != "":
		case last.Policy == nil && (!result.Replaced || len(flags.Fields()) > 0):
			// With --replace alone, each key keeps its own.
			return cli.WithHint(errors.New("the last edition's keys differ in policy, or were revoked before "+
				"the upgrade, so there is none to inherit"),
				"give the whole policy with --policy FILE, or seal with --inherit=false")
		default:
			if result.Access.Policy, err = flags.Over(last.Policy); err != nil {
				return err
			}
		}
		if len(result.Access.Recipients) == 0 {
			result.Access.Recipients, err = recipientsOf(last)
		}
		return err
	}
}

// recipientsOf returns the recipients that the next edition inherits from last.
func recipientsOf(last *api.EditionState) ([]string, error) {
	switch i := slices.IndexFunc(last.Recipients, needsFlag); {
	case i >= 0:
		return nil, fmt.Errorf("%s is wrapped to %s, of which a server keeps only that hash, so its recipients "+
			"cannot be inherited: give all %d with --to",
			last.Prefix, cli.RecipientName(last.Recipients[i]), len(last.Recipients))
	case !last.Wrapped || len(last.Recipients) > 0:
		return last.Recipients, nil
	case last.State == api.EditionRevoked:
		return nil, fmt.Errorf("%s was in wrapped custody, and its recipients were revoked with its keys: give --to",
			last.Prefix)
	}
	return nil, fmt.Errorf("%s is in wrapped custody, and no recipient has all of its keys: give --to", last.Prefix)
}

// plan finds the last edition, and sets the policy and the recipients that the new keys are to have.
func (j *Job) plan(ctx context.Context, result *Result) (err error) {
	// Wrapping comes last, and a missing plugin should show before the bundle is written.
	for _, recipient := range j.Put.To {
		if agewrap.Is(recipient) {
			if err := agewrap.CheckRecipient(recipient); err != nil {
				return err
			}
		}
	}
	access := &result.Access
	access.Policy, access.Recipients = j.Put.Policy, j.Put.To
	result.Last, err = j.lastEdition(ctx, j.Options.ID, j.Put.Replace)
	result.Replaced = j.Put.Replace && result.Last != nil
	if err == nil && j.Put.Replace && !result.Replaced {
		// There is nothing to overwrite, so this edition is as new as any other.
		workbook, _ := escrow.SplitEdition(j.Options.ID)
		result.Last, err = j.lastEdition(ctx, workbook, false)
	}
	if errors.Is(err, client.ErrNotFound) { // from a server that is older, or not keyturn
		if j.Inherit == nil {
			return nil
		}
		return fmt.Errorf("%s does not describe editions, so nothing can be inherited: upgrade it, or check the URL",
			j.Client.URL())
	}
	switch {
	case err != nil:
		return err
	case j.Inherit != nil:
		return j.Inherit(result)
	case result.Replaced && result.Last.Wrapped && len(access.Recipients) == 0:
		return fmt.Errorf("%s is in wrapped custody, and this would hand the server its keys: repeat --to, or seal "+
			"a new edition", result.Last.Prefix)
	}
	return nil
}

// needsFlag reports whether a recipient is taken only from --to. A server that listed a plugin's recipient in place
// of its hash would otherwise choose a program for the sealer to run.
func needsFlag(listed string) bool { return agewrap.Is(listed) && !agewrap.IsOwnName(listed) }

// lastEdition returns the last edition of name that has had a key, or if exact only the one of that name.
// It passes over a revoked one that was wider than the last live one, which may be why it was revoked.
func (j *Job) lastEdition(ctx context.Context, name string, exact bool) (*api.EditionState, error) {
	var last, live *api.EditionState
	for edition, err := range j.Client.DescribeWorkbook(ctx, client.KeyFilter{Prefix: name, Exact: exact}) {
		workbook, _ := escrow.SplitEdition(edition.Prefix)
		switch {
		case err != nil:
			return nil, err
		case edition.Prefix != name && workbook != name: // such as "shop~2~3"
		case edition.State == api.EditionLive:
			last, live = &edition, &edition
		case edition.State == api.EditionRevoked:
			last = &edition
		}
	}
	if live != nil && last != live && len(Wider(live, last, time.Now())) > 0 {
		return live, nil
	}
	return last, nil
}

// describe returns nil for an edition that does not exist.
func (j *Job) describe(ctx context.Context, prefix string) (*api.EditionState, error) {
	for edition, err := range j.Client.DescribeWorkbook(ctx, client.KeyFilter{Prefix: prefix, Exact: true}) {
		return &edition, err
	}
	return nil, nil
}

// readAccess asks the server who may open the edition. The keys are durable by now, so if
// the server cannot say, the seal stands and what was sent has to do.
func (j *Job) readAccess(ctx context.Context, result *Result) error {
	access := &result.Access
	if now, err := j.describe(ctx, result.Prefix); err == nil && now != nil {
		if *access = *now; now.State == api.EditionRevoked {
			return fmt.Errorf("%s was revoked while it was being sealed", result.Prefix)
		}
		return nil
	}
	fallback := new(posture.Policy)
	if last := result.Last; last != nil {
		if access.TenantID = last.TenantID; result.Replaced {
			fallback = last.Policy
		}
	}
	access.Recipients = slices.Clone(access.Recipients)
	for i, recipient := range access.Recipients {
		access.Recipients[i] = cli.RecipientName(recipient)
	}
	access.Policy, access.Wrapped = cmp.Or(access.Policy, fallback), len(access.Recipients) > 0
	return nil
}

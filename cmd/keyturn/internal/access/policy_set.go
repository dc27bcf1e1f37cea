package access

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/text/near"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

type policySetCommand struct {
	cmd                  *cobra.Command
	flags                cli.PolicyFlags
	selected             cli.KeyFlags
	add, remove, replace bool
}

func newPolicySetCommand() *cobra.Command {
	var set policySetCommand
	cmd := &cobra.Command{
		Use:   "set KEY_ID... | --workbook ID | --bundle FILE",
		Short: "Change the fields of a policy that you name, and keep the rest",
		Long: `Change the fields of a policy that you name, and keep the rest: --expires leaves
the grants alone. --user, --scope and --tenant each replace their own list, unless
you give --add or --remove. --replace and --policy replace the whole policy.`,
		Example: `  keyturn policy set --workbook shop --expires 30d
  keyturn policy set --workbook shop --add --user bob
  keyturn policy set --bundle shop.wbundle --max-opens 2
  keyturn policy set shop:dmZzLnNxbGl0ZQ --replace --scope premium --max-releases 3`,
	}
	set.cmd = cmd
	set.flags.Add(cmd)
	flags := cmd.Flags()
	set.selected.Add(cmd, "change")
	flags.BoolVar(&set.add, "add", false, "add the given grants to those that each key has")
	flags.BoolVar(&set.remove, "remove", false, "take the given grants away")
	flags.BoolVar(&set.replace, "replace", false, "drop all that is not given here; alone, restore the default policy")
	cli.JSONFlag(cmd, "the number of keys and their policies")
	cmd.MarkFlagsMutuallyExclusive("add", "remove", "replace")
	cmd.MarkFlagsMutuallyExclusive("add", "remove", "policy")
	return cli.WithClient(cmd, set.run)
}

func (set *policySetCommand) run(ctx context.Context, c *client.Client, ids []string) error {
	filters, err := set.selected.Filters(ids)
	if err != nil {
		return err
	}
	change, err := set.change(ctx, c)
	if err != nil {
		return err
	}
	before, err := readPolicies(ctx, c, filters)
	if err != nil {
		return err
	}
	updated := 0
	for _, filter := range filters {
		answer, err := change(filter)
		if err != nil {
			if updated > 0 {
				cli.Remark(set.cmd, "updated %s before this failure", cli.Plural(updated, "key"))
			}
			return err
		}
		updated += answer.Updated
	}
	keys := cli.Plural(updated, "key")
	after, err := listMatchingKeys(ctx, c, filters)
	if err != nil {
		return cli.WithHint(err, "the policy of %s was changed, and only reading it back failed", keys)
	}
	groups := groupByPolicy(after)
	if dropped := droppedGrants(before, groups); len(dropped) > 0 {
		cli.Remark(set.cmd, "no longer listed: %s", strings.Join(dropped, ", "))
	} else if set.remove {
		cli.Remark(set.cmd, "nothing matched: no policy listed these grants (keyturn user block shuts out one user "+
			"of a granted tenant)%s", cli.DidYouMean(set.nearGrants(groups)))
	}
	for _, group := range groups {
		set.flags.CheckTracking(&group.Policy)
	}
	lines := append([]string{"updated " + keys}, describePolicies(groups)...)
	return cli.Print(set.cmd, map[string]any{"updated": updated, "policies": groups}, lines...)
}

// nearGrants returns the listed grants that those to remove may have meant.
func (set *policySetCommand) nearGrants(groups []*policyGroup) (meant []string) {
	removed, _ := set.flags.Policy() // it has been read once already
	for _, group := range groups {
		for _, grant := range cli.Grants(removed, group.Tenant) {
			meant = append(meant, near.Among(grant, cli.Grants(&group.Policy, group.Tenant))...)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(meant)))
}

// A policyChange applies the flags to the keys that a filter selects.
type policyChange func(client.KeyFilter) (api.Updated, error)

func (set *policySetCommand) change(ctx context.Context, c *client.Client) (policyChange, error) {
	policy, err := set.flags.Policy()
	switch {
	case err != nil:
		return nil, err
	case set.replace || set.flags.File != "":
		policy = cmp.Or(policy, &posture.Policy{})
		return func(keys client.KeyFilter) (api.Updated, error) { return c.SetPolicy(ctx, keys, *policy) }, nil
	case policy == nil:
		return nil, cli.UsageErrorf("nothing to set: give a policy flag, such as --expires 30d")
	}
	edit, fields := posture.Edit{Set: *policy}, set.flags.Fields()
	if set.add || set.remove {
		if !policy.HasGrants() {
			return nil, cli.UsageErrorf("--add and --remove need a grant: --user, --tenant-user, --scope or --tenant")
		}
		grants := posture.Policy{Tenants: policy.Tenants, Users: policy.Users, Scopes: policy.Scopes}
		if set.add {
			edit.Add = grants
		} else {
			edit.Remove = grants
		}
		edit.Set.Tenants, edit.Set.Users, edit.Set.Scopes = nil, nil, nil
	}
	// The server clears before it sets, so this removes a condition given as "never" or the like.
	for _, field := range slices.Sorted(maps.Keys(fields)) {
		if field != "tenants" && field != "users" && field != "scopes" {
			edit.Clear = append(edit.Clear, field)
		}
	}
	return func(keys client.KeyFilter) (api.Updated, error) { return c.EditPolicy(ctx, keys, edit) }, nil
}

// readPolicies returns the policies in force, by key id or by the prefix of an edition whose keys share one.
// It lists keys only where it must, since the change waits for it. It fails if a filter matches no key.
func readPolicies(ctx context.Context, c *client.Client, filters []client.KeyFilter) (map[string]*policyGroup, error) {
	policies := map[string]*policyGroup{}
	var toList []client.KeyFilter
	for _, filter := range filters {
		var editions []api.EditionState
		if filter.Prefix != "" {
			var err error
			editions, err = client.Collect(c.DescribeWorkbook(ctx, filter))
			if err != nil && !errors.Is(err, client.ErrNotFound) { // which an older server answers
				return nil, err
			}
		}
		editions = slices.DeleteFunc(editions, func(edition api.EditionState) bool { return edition.Keys == 0 })
		if len(editions) == 0 {
			toList = append(toList, filter)
		}
		for _, edition := range editions {
			if edition.Policy == nil {
				toList = append(toList, client.KeyFilter{Prefix: edition.Prefix, Exact: true})
			} else {
				policies[edition.Prefix] = &policyGroup{Tenant: edition.TenantID, Policy: *edition.Policy}
			}
		}
	}
	keys, err := listMatchingKeys(ctx, c, toList)
	for _, group := range groupByPolicy(keys) {
		for _, id := range group.KeyIDs {
			policies[id] = group
		}
	}
	return policies, err
}

// droppedGrants describes the grants that some key had before and lacks after.
func droppedGrants(before map[string]*policyGroup, after []*policyGroup) []string {
	dropped := map[string]bool{}
	for _, group := range after {
		kept := slices.Sorted(slices.Values(cli.Grants(&group.Policy, group.Tenant)))
		compared := map[*policyGroup]bool{nil: true}
		for _, id := range group.KeyIDs {
			if old := cmp.Or(before[id], before[escrow.Prefix(id)]); !compared[old] {
				compared[old] = true
				for _, grant := range cli.Grants(&old.Policy, old.Tenant) {
					if _, found := slices.BinarySearch(kept, grant); !found {
						dropped[grant] = true
					}
				}
			}
		}
	}
	return slices.Sorted(maps.Keys(dropped))
}

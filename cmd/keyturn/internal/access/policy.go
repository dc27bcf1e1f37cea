package access

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

func newPolicyCommand() *cobra.Command {
	return cli.Group("policy", "Show, change and explain who may have a key",
		newPolicyShowCommand(), newPolicySetCommand(), newPolicyExplainCommand())
}

// listMatchingKeys fails if a filter matches no key, which is likely a typo.
func listMatchingKeys(ctx context.Context, c *client.Client, filters []client.KeyFilter) ([]api.KeyInfo, error) {
	var all []api.KeyInfo
	for _, filter := range filters {
		keys, err := client.Collect(c.ListKeys(ctx, filter))
		switch {
		case err != nil:
			return nil, err
		case len(keys) == 0:
			return nil, cli.NothingMatched(ctx, c, filter)
		}
		all = append(all, keys...)
	}
	return all, nil
}

func newPolicyShowCommand() *cobra.Command {
	var selected cli.KeyFlags
	cmd := &cobra.Command{
		Use:   "show KEY_ID... | --workbook ID | --bundle FILE",
		Short: "Print the policy of keys",
		Example: `  keyturn policy show --workbook shop
  keyturn policy show shop:dmZzLnNxbGl0ZQ --json`,
	}
	selected.Add(cmd, "show")
	cli.JSONFlag(cmd, "the result")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, ids []string) error {
		filters, err := selected.Filters(ids)
		if err != nil {
			return err
		}
		keys, err := listMatchingKeys(ctx, c, filters)
		if err != nil {
			return err
		}
		groups := groupByPolicy(keys)
		return cli.Print(cmd, map[string]any{"policies": groups}, describePolicies(groups)...)
	})
}

// A policyGroup is the keys of one tenant that have the same policy.
type policyGroup struct {
	Tenant string         `json:"tenant_id"`
	Policy posture.Policy `json:"policy"`
	KeyIDs []string       `json:"key_ids"`
	// Releases is the count of the key that has been released most.
	Releases int64 `json:"releases"`
	// Suspended counts the keys that are suspended.
	Suspended int `json:"suspended,omitempty"`
}

func groupByPolicy(keys []api.KeyInfo) (groups []*policyGroup) {
	known := map[[2]string]*policyGroup{}
	for _, key := range keys {
		name := [2]string{key.TenantID, key.PolicyID}
		group := known[name]
		if group == nil {
			group = &policyGroup{Tenant: key.TenantID, Policy: key.Policy}
			known[name], groups = group, append(groups, group)
		}
		group.KeyIDs, group.Releases = append(group.KeyIDs, key.KeyID), max(group.Releases, key.Releases)
		if key.Suspended {
			group.Suspended++
		}
	}
	return groups
}

func describePolicies(groups []*policyGroup) (lines []string) {
	for _, group := range groups {
		title, used := group.KeyIDs[0], fmt.Sprint(group.Releases, " used")
		if more := len(group.KeyIDs) - 1; more > 0 {
			if title += " and " + cli.Plural(more, "other key"); group.Releases > 0 {
				used = "up to " + used
			}
		}
		grants := strings.Join(cli.Grants(&group.Policy, group.Tenant), ", ")
		lines = append(lines, title, cli.Field("granted to", grants))
		lines = append(lines, cli.Conditions(&group.Policy, used)...)
		if group.Suspended > 0 {
			lines = append(lines, cli.Field("suspended", cli.Plural(group.Suspended, "key")))
		}
	}
	return lines
}

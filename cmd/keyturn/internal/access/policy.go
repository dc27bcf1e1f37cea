package access

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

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
		case len(keys) == 0 && filter.Prefix != "":
			return nil, cli.WithHint(fmt.Errorf("nothing matched: the workbook %s has no keys", filter.Prefix),
				"keyturn keys lists them")
		case len(keys) == 0:
			return nil, cli.WithHint(fmt.Errorf("nothing matched: there is no key %s", filter.KeyID),
				"keyturn keys lists them; for a whole workbook, use --workbook")
		}
		all = append(all, keys...)
	}
	return all, nil
}

func newPolicyShowCommand() *cobra.Command {
	var workbooks []string
	cmd := &cobra.Command{
		Use:   "show KEY_ID... | --workbook ID",
		Short: "Print the policy of keys",
		Example: `  keyturn policy show --workbook shop
  keyturn policy show shop:dmZzLnNxbGl0ZQ --json`,
	}
	cmd.Flags().StringArrayVar(&workbooks, "workbook", nil,
		"show every key of the workbook `ID` and its editions (repeatable)")
	cli.JSONFlag(cmd, "the result")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, ids []string) error {
		filters, err := cli.KeyFilters(ids, workbooks)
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
}

func groupByPolicy(keys []api.KeyInfo) (groups []*policyGroup) {
	known := map[string]*policyGroup{}
	for _, key := range keys {
		encoded, _ := json.Marshal([]any{key.TenantID, key.Policy})
		group := known[string(encoded)]
		if group == nil {
			group = &policyGroup{Tenant: key.TenantID, Policy: key.Policy}
			known[string(encoded)], groups = group, append(groups, group)
		}
		group.KeyIDs, group.Releases = append(group.KeyIDs, key.KeyID), max(group.Releases, key.Releases)
	}
	return groups
}

func describePolicies(groups []*policyGroup) (lines []string) {
	field := func(name, value string) { lines = append(lines, fmt.Sprintf("  %-14s%s", name, value)) }
	for _, group := range groups {
		title, policy := group.KeyIDs[0], &group.Policy
		if more := len(group.KeyIDs) - 1; more > 0 {
			title += " and " + cli.Plural(more, "other key")
		}
		lines = append(lines, title)
		field("granted to", strings.Join(describeGrants(policy, group.Tenant), ", "))
		if !policy.NotBefore.IsZero() {
			field("not before", policy.NotBefore.Format(time.RFC3339))
		}
		switch {
		case policy.ExpiresAt.IsZero():
			field("expires", "never")
		case time.Now().Before(policy.ExpiresAt):
			field("expires", policy.ExpiresAt.Format(time.RFC3339))
		default:
			field("expired", policy.ExpiresAt.Format(time.RFC3339))
		}
		if policy.MaxReleases != nil {
			used := fmt.Sprint(group.Releases, " used")
			if len(group.KeyIDs) > 1 && group.Releases > 0 {
				used = "up to " + used
			}
			field("max releases", fmt.Sprintf("%d (%s)", *policy.MaxReleases, used))
		}
		if policy.WrappedOnly {
			field("wrapped only", "yes")
		}
	}
	return lines
}

func describeGrants(policy *posture.Policy, owner string) (grants []string) {
	if !policy.HasGrants() {
		policy = &posture.Policy{Tenants: []string{owner}}
	}
	for _, tenant := range policy.Tenants {
		if tenant == posture.AnyTenant {
			grants = append(grants, "any authenticated caller")
		} else {
			grants = append(grants, "everyone in tenant "+tenant)
		}
	}
	for _, user := range policy.Users {
		if user.TenantID == "" || user.TenantID == owner {
			grants = append(grants, "user "+user.UserID)
		} else {
			grants = append(grants, "user "+user.UserID+" of tenant "+user.TenantID)
		}
	}
	for _, scope := range policy.Scopes {
		grants = append(grants, "scope "+scope)
	}
	return grants
}

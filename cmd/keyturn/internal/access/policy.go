package access

import (
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

func newPolicyCommand() *cobra.Command {
	return cli.Group("policy", "Show, change and explain who may have a key",
		newPolicyShowCommand(), newPolicySetCommand(), newPolicyExplainCommand())
}

// policyTargets returns a query for each key id and each workbook.
func policyTargets(ids, workbooks []string) (targets []url.Values, err error) {
	if (len(ids) == 0) == (len(workbooks) == 0) {
		return nil, cli.UsageErrorf("give either key ids or --workbook")
	}
	parameter := "key_id"
	if len(ids) == 0 {
		parameter, ids = "prefix", workbooks
	}
	for _, id := range ids {
		if err := escrow.CheckID(id); err != nil {
			return nil, cli.WithStatus(err, cli.ExitUsage)
		}
		targets = append(targets, url.Values{parameter: {id}})
	}
	return targets, nil
}

// listPolicyTargets fails if a target has no key, which is likely a typo.
func listPolicyTargets(ctx context.Context, c *client.Client, targets []url.Values) (all []api.KeyInfo, err error) {
	for _, target := range targets {
		id, workbook := target.Get("key_id"), target.Get("prefix")
		keys, err := cli.ListKeys(ctx, c, url.Values{"key_id": {id}, "prefix": {workbook}})
		switch {
		case err != nil:
			return nil, err
		case len(keys) == 0 && workbook != "":
			return nil, cli.WithHint(fmt.Errorf("nothing matched: the workbook %s has no keys", workbook), "keyturn keys lists them")
		case len(keys) == 0:
			return nil, cli.WithHint(fmt.Errorf("nothing matched: there is no key %s", id), "keyturn keys lists them; for a whole workbook, use --workbook")
		}
		all = append(all, keys...)
	}
	return all, nil
}

func newPolicyShowCommand() *cobra.Command {
	var server cli.ServerFlags
	var workbooks []string
	cmd := &cobra.Command{
		Use:   "show KEY_ID... | --workbook ID",
		Short: "Print the policy of keys",
		Example: `  keyturn policy show --workbook shop
  keyturn policy show shop:dmZzLnNxbGl0ZQ --json`,
		RunE: func(cmd *cobra.Command, ids []string) error {
			targets, err := policyTargets(ids, workbooks)
			if err != nil {
				return err
			}
			c, err := server.Client()
			if err != nil {
				return err
			}
			keys, err := listPolicyTargets(cmd.Context(), c, targets)
			if err != nil {
				return err
			}
			if cli.WantsJSON(cmd) {
				return cli.PrintJSON(cmd, map[string]any{"policies": groupByPolicy(keys)})
			}
			printPolicies(cmd, keys)
			return nil
		},
	}
	server.Add(cmd)
	cmd.Flags().StringArrayVar(&workbooks, "workbook", nil, "show every key of the workbook `ID` and its editions (repeatable)")
	cli.JSONFlag(cmd, "the result")
	return cmd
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

func printPolicies(cmd *cobra.Command, keys []api.KeyInfo) {
	for _, group := range groupByPolicy(keys) {
		if more := len(group.KeyIDs) - 1; more > 0 {
			cli.Say(cmd, "%s and %s", group.KeyIDs[0], cli.Plural(more, "other key"))
		} else {
			cli.Say(cmd, "%s", group.KeyIDs[0])
		}
		policy := &group.Policy
		cli.Say(cmd, "  granted to    %s", strings.Join(describeGrants(policy, group.Tenant), ", "))
		if !policy.NotBefore.IsZero() {
			cli.Say(cmd, "  not before    %s", policy.NotBefore.Format(time.RFC3339))
		}
		switch {
		case policy.ExpiresAt.IsZero():
			cli.Say(cmd, "  expires       never")
		case time.Now().Before(policy.ExpiresAt):
			cli.Say(cmd, "  expires       %s", policy.ExpiresAt.Format(time.RFC3339))
		default:
			cli.Say(cmd, "  expired       %s", policy.ExpiresAt.Format(time.RFC3339))
		}
		if policy.MaxReleases != nil {
			used := fmt.Sprint(group.Releases, " used")
			if len(group.KeyIDs) > 1 && group.Releases > 0 {
				used = "up to " + used
			}
			cli.Say(cmd, "  max releases  %d (%s)", *policy.MaxReleases, used)
		}
		if policy.WrappedOnly {
			cli.Say(cmd, "  wrapped only  yes")
		}
	}
}

func describeGrants(policy *posture.Policy, owner string) (grants []string) {
	if !api.HasGrants(policy) {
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

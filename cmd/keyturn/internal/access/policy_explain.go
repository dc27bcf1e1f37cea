package access

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

var policyReasons = map[posture.Reason]string{
	posture.Anonymous:    "that user name never counts as authenticated",
	posture.Blocked:      "the user is blocked; keyturn user unblock lifts that",
	posture.UnknownKey:   "no key has ever had this id; keyturn keys lists them",
	posture.Revoked:      "the key has been revoked",
	posture.NotRecipient: "the key is in wrapped custody, and goes only to the DID of a recipient (see --did)",
	posture.OtherTenant:  "the key belongs to another tenant, and no grant admits this caller",
	posture.NotGranted:   "no grant names the user, its tenant or a scope given with --scope",
	posture.TooEarly:     "the policy's not_before has not come yet",
	posture.Expired:      "the key has expired; keyturn policy set --expires extends it",
	posture.UsedUp:       "every release has been used; keyturn policy set --max-releases allows more",
	posture.WrappedOnly:  "the key leaves only wrapped, so the caller must name a DID (see --did)",
	posture.Suspended:    "the key is suspended; keyturn resume lifts that",
	posture.NoOpensLeft:  "this reader has used every open; keyturn policy set --max-opens allows more",
}

func newPolicyExplainCommand() *cobra.Command {
	var request api.ExplainRequest
	var recipient string
	cmd := &cobra.Command{
		Use:   "explain KEY_ID --user U",
		Short: "Say whether a caller would be given a key, and if not, why",
		Long: `Say whether a caller would be given a key now, and if not, the first reason why.
It releases nothing and uses up no release. Scopes belong to a token, not to a
user, so give the caller's with --scope. The exit status is 0 for either answer.`,
		Example: `  keyturn policy explain shop:dmZzLnNxbGl0ZQ --user alice
  keyturn policy explain shop:dmZzLnNxbGl0ZQ --user bob --tenant acme --did bob.did`,
		Args: cobra.ExactArgs(1),
	}
	flags := cmd.Flags()
	flags.StringVar(&request.UserID, "user", "", "the `USER` who would ask")
	flags.StringVar(&request.TenantID, "tenant", "", "the user's `TENANT` (default: the key's own)")
	flags.StringArrayVar(&request.Scopes, "scope", nil, "a `SCOPE` that the user's token holds (repeatable)")
	flags.StringVar(&recipient, "did", "",
		"the `DID`, ssh-ed25519 line or public key file that the user would ask with")
	cli.JSONFlag(cmd, "the result")
	_ = cmd.MarkFlagRequired("user")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		request.KeyID = args[0]
		if err := escrow.CheckID(request.KeyID); err != nil {
			return cli.WithStatus(err, cli.ExitUsage)
		}
		if cmd.Flags().Changed("did") {
			dids, err := keyfile.Recipients([]string{recipient})
			if err != nil {
				return err
			}
			if len(dids) != 1 {
				return cli.UsageErrorf("--did names %d recipients, and a caller asks as one", len(dids))
			}
			request.DID = &dids[0]
		}
		explanation, err := c.Explain(ctx, request)
		if err != nil {
			return err
		}
		return cli.Print(cmd, explanation, describeExplanation(request.UserID, explanation)...)
	})
}

func describeExplanation(user string, explanation api.Explanation) []string {
	caller := user + " of tenant " + explanation.TenantID
	lines := []string{"granted: " + caller + " would be given this key"}
	if !explanation.Granted {
		lines[0] = fmt.Sprintf("refused (%s): %s would not be given this key", explanation.Reason, caller)
	}
	if why, known := policyReasons[explanation.Reason]; known {
		lines = append(lines, "why: "+why)
	}
	if key := explanation.Key; key != nil {
		lines = append(lines, describePolicies(groupByPolicy([]api.KeyInfo{*key}))...)
		for _, did := range key.Recipients {
			lines = append(lines, cli.Field("recipient", did))
		}
	}
	return lines
}

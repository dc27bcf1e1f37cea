package access

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

var policyReasons = map[posture.Reason]string{
	posture.Anonymous:  "that user name never counts as authenticated",
	posture.Blocked:    "the user is blocked; keyturn user unblock lifts that",
	posture.UnknownKey: "no key has ever had this id; keyturn keys lists them",
	posture.Revoked:    "the key has been revoked",
	posture.NotRecipient: "a key in wrapped custody goes only to a recipient (see --did), " +
		"and an age recipient gets no other kind of key",
	posture.OtherTenant: "the key belongs to another tenant, and no grant admits this caller",
	posture.NotGranted:  "no grant names the user, its tenant or a scope given with --scope",
	posture.TooEarly:    "the policy's not_before has not come yet",
	posture.Expired:     "the key has expired; keyturn policy set --expires extends it",
	posture.UsedUp:      "every release has been used; keyturn policy set --max-releases allows more",
	posture.WrappedOnly: "the key leaves only wrapped, so the caller must name a DID (see --did)",
	posture.Suspended:   "the key is suspended; keyturn resume lifts that",
	posture.NoOpensLeft: "this reader has used every open; keyturn policy set --max-opens allows more",
}

// linkReasons take the place of policyReasons for a link.
var linkReasons = map[posture.Reason]string{
	posture.TokenInvalid: "no link was made for exactly this name; keyturn share --workbook makes one",
	posture.TokenRevoked: "the link was ended by keyturn unshare, or by revoking the workbook",
	posture.Blocked:      "the reader's name or the link's sender is blocked; keyturn user blocked lists them",
	posture.NotGranted:   "no grant names the engine that made the link; an admin's link needs none",
	posture.OutsideLimit: "the key belongs to a lane that no link opens",
}

func newPolicyExplainCommand() *cobra.Command {
	var request api.ExplainRequest
	var recipient string
	var selected cli.KeyFlags
	cmd := &cobra.Command{
		Use:   "explain KEY_ID | --workbook ID | --bundle FILE --user U",
		Short: "Say whether a caller would be given a key, and if not, why",
		Long: `Say whether a caller would be given a key now, and if not, the first reason why.
It releases nothing and uses up no release. Scopes belong to a token, not to a
user, so give the caller's with --scope. The exit status is 0 for either answer.

--workbook answers for each edition, and --bundle for the keys that its file needs.
--link answers for the link that keyturn share made for the user.`,
		Example: `  keyturn policy explain --workbook shop --user alice
  keyturn policy explain --bundle shop.wbundle --user alice --scope premium
  keyturn policy explain --workbook q3 --user ann@a.example --link
  keyturn policy explain shop:dmZzLnNxbGl0ZQ --user bob --tenant acme --did bob.did`,
		Args: cobra.MaximumNArgs(1),
	}
	selected.Add(cmd, "")
	cmd.Flag("workbook").Usage = "ask about every key of the workbook `ID` and its editions"
	cmd.Flag("bundle").Usage = "ask about the keys that the bundle in `FILE` needs"
	flags := cmd.Flags()
	flags.StringVar(&request.UserID, "user", "", "the `USER` who would ask")
	flags.StringVar(&request.TenantID, "tenant", "", "the user's `TENANT` (default: the key's own)")
	flags.StringArrayVar(&request.Scopes, "scope", nil, "a `SCOPE` that the user's token holds (repeatable)")
	flags.StringVar(&recipient, "did", "",
		"the `DID`, age recipient, ssh-ed25519 line or public key file that the user would ask with")
	flags.BoolVar(&request.Link, "link", false, "the user would ask with a link, as its reader")
	cmd.MarkFlagsMutuallyExclusive("link", "tenant")
	cmd.MarkFlagsMutuallyExclusive("link", "scope")
	cli.JSONFlag(cmd, "the result")
	_ = cmd.MarkFlagRequired("user")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		filters, err := selected.Filters(args)
		if err != nil {
			return err
		}
		if len(filters) > 1 {
			return cli.UsageErrorf("give one --workbook or one --bundle")
		}
		cli.WarnOfSpaces(cmd, "scope", request.Scopes...)
		if cmd.Flags().Changed("did") {
			dids, err := keyfile.Recipients([]string{recipient})
			if err != nil {
				return err
			}
			if len(dids) != 1 {
				return cli.UsageErrorf("--did names %d recipients, and a caller asks as one", len(dids))
			}
			request.DID = new(cli.RecipientName(dids[0]))
		}
		if request.KeyID = filters[0].KeyID; request.KeyID == "" {
			whole, err := explainKeys(ctx, c, request, filters[0], selected.Shipped)
			if err != nil {
				return err
			}
			defer hintAtLink(cmd, request, whole.HasLink)
			return cli.Print(cmd, whole, whole.describe(request)...)
		}
		explanation, err := c.Explain(ctx, request)
		if err != nil {
			return err
		}
		defer hintAtLink(cmd, request, explanation.HasLink)
		lines := describeAnswer(request, explanation.TenantID, explanation.Reason, "this key")
		if explanation.Key != nil {
			lines = append(lines, describeKeys([]api.KeyInfo{*explanation.Key})...)
		} else if explanation.Reason == posture.UnknownKey {
			defer cli.Remark(cmd, "hint: %s", cli.HasNoKeys(ctx, c, filters[0]))
		}
		return cli.Print(cmd, explanation, lines...)
	})
}

func hintAtLink(cmd *cobra.Command, request api.ExplainRequest, hasLink bool) {
	if hasLink && !request.Link {
		cli.Remark(cmd, "hint: this answer is not about the link that %s was given: add --link for that",
			request.UserID)
	}
}

func describeAnswer(request api.ExplainRequest, tenant string, reason posture.Reason, what string) []string {
	caller, why := request.UserID+" of tenant "+tenant, policyReasons[reason]
	if request.Link {
		caller, why = "the link of "+request.UserID, cmp.Or(linkReasons[reason], why)
	}
	if reason == posture.Granted {
		return []string{"granted: " + caller + " would be given " + what}
	}
	lines := []string{fmt.Sprintf("refused (%s): %s would not be given %s", reason, caller, what)}
	if why != "" {
		lines = append(lines, "why: "+why)
	}
	return lines
}

// describeKeys gives the keys' policies, and whoever is a recipient of any of them.
func describeKeys(keys []api.KeyInfo) []string {
	lines, named := describePolicies(groupByPolicy(keys)), map[string]bool{}
	for _, key := range keys {
		for _, did := range key.Recipients {
			if !named[did] {
				named[did], lines = true, append(lines, cli.Field("recipient", did))
			}
		}
	}
	return lines
}

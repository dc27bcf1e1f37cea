package access

import (
	"net/http"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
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
}

func newPolicyExplainCommand() *cobra.Command {
	var server cli.ServerFlags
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
		RunE: func(cmd *cobra.Command, args []string) error {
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
			c, err := server.Client()
			if err != nil {
				return err
			}
			var explanation api.Explanation
			if err := c.Do(cmd.Context(), http.MethodPost, "/rcp/keys/explain", request, &explanation); err != nil {
				return err
			}
			if cli.WantsJSON(cmd) {
				return cli.PrintJSON(cmd, explanation)
			}
			printExplanation(cmd, request.UserID, explanation)
			return nil
		},
	}
	server.Add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&request.UserID, "user", "", "the `USER` who would ask")
	flags.StringVar(&request.TenantID, "tenant", "", "the user's `TENANT` (default: the key's own)")
	flags.StringArrayVar(&request.Scopes, "scope", nil, "a `SCOPE` that the user's token holds (repeatable)")
	flags.StringVar(&recipient, "did", "", "the `DID`, ssh-ed25519 line or public key file that the user would ask with")
	cli.JSONFlag(cmd, "the result")
	_ = cmd.MarkFlagRequired("user")
	return cmd
}

func printExplanation(cmd *cobra.Command, user string, explanation api.Explanation) {
	if explanation.Granted {
		cli.Say(cmd, "granted: %s of tenant %s would be given this key", user, explanation.TenantID)
	} else {
		cli.Say(cmd, "refused (%s): %s of tenant %s would not be given this key", explanation.Reason, user, explanation.TenantID)
	}
	if why, known := policyReasons[explanation.Reason]; known {
		cli.Say(cmd, "why: %s", why)
	}
	if key := explanation.Key; key != nil {
		printPolicies(cmd, []api.KeyInfo{*key})
		for _, did := range key.Recipients {
			cli.Say(cmd, "  recipient     %s", did)
		}
	}
}

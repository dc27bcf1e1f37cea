package access

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/internal/records/agewrap"
	"github.com/keyturn/keyturn/keywrap"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

func newGrantCommand() *cobra.Command {
	return (&grantCommand{action: api.Grant}).attach(&cobra.Command{
		Use:   "grant BUNDLE --to RECIPIENT --identity FILE",
		Short: "Add a recipient to a bundle that was sealed with --to",
		Long: `Add recipients to a bundle that was sealed with --to. You must be a recipient:
your copy of each key is unwrapped and wrapped again on this machine. The bundle
does not change, and the keys' policy must admit the new recipient's token too.

An age recipient that was itself added by a grant needs the token of an engine or
admin to grant or ungrant.`,
		Example: `  keyturn grant shop.wbundle --to did:key:z6Mk… --identity alice.key
  keyturn grant shop.wbundle --to team.txt --identity ~/.ssh/id_ed25519
  keyturn grant shop.wbundle --to age1pq1… --identity age-keys.txt`,
	})
}

func newUngrantCommand() *cobra.Command {
	return (&grantCommand{action: api.Ungrant}).attach(&cobra.Command{
		Use:   "ungrant BUNDLE --to RECIPIENT [--identity FILE]",
		Short: "Remove a recipient from a bundle, and leave the others",
		Long: `Remove recipients from a bundle's keys. A recipient may remove itself and those
that it added. An engine or admin of the keys' tenant may remove anyone, and needs
no identity. The last recipient cannot be removed: revoke the keys instead.`,
		Example: `  keyturn ungrant shop.wbundle --to did:key:z6Mk… --identity alice.key
  keyturn ungrant shop.wbundle --to bob.pub    # as an admin`,
	})
}

type grantCommand struct {
	cmd    *cobra.Command
	action api.GrantAction
	to     []string
}

func (g *grantCommand) attach(cmd *cobra.Command) *cobra.Command {
	g.cmd = cmd
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) != 1 {
			return cli.UsageErrorf("give one bundle, not %d arguments; each recipient takes its own --to, and an "+
				"ssh-ed25519 line needs quotes", len(args))
		}
		return nil
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&g.to, "to", nil,
		"a `RECIPIENT`: a DID, an age recipient, an ssh-ed25519 line, or a file of them (repeatable)")
	flags.StringP("identity", "i", "", "your Ed25519 key or age identity, in `FILE`")
	cli.JSONFlag(cmd, "the number of copies changed")
	_ = cmd.MarkFlagRequired("to")
	if g.action == api.Grant {
		_ = cmd.MarkFlagRequired("identity")
	}
	return cli.WithClient(cmd, g.run)
}

func (g *grantCommand) run(ctx context.Context, c *client.Client, args []string) error {
	dids, err := keyfile.Recipients(g.to)
	if err != nil {
		return err
	}
	ids, err := grantKeyIDs(args[0])
	if err != nil {
		return err
	}
	identity, err := cli.LoadAnyIdentity(g.cmd)
	if err != nil {
		return err
	}
	verb, unchanged := "added", "already there"
	if g.action == api.Ungrant {
		verb, unchanged = "removed", "not there"
	}
	changed, err := g.change(ctx, c.WithPluginUI(cli.PluginUI(g.cmd)), identity, ids, dids)
	if g.action == api.Grant && changed > 0 {
		defer cli.WarnOfMixing(g.cmd, append([]string{ownRecipient(identity)}, dids...))
	}
	if err != nil {
		if changed > 0 {
			cli.Remark(g.cmd, "%s %s, but not all", verb, cli.Plural(changed, "wrapped key"))
		}
		return g.withHint(err, g.cmd.Flags().Changed("identity"))
	}
	who, all := cli.RecipientName(dids[0]), len(ids)*len(dids)
	if len(dids) > 1 {
		who = cli.Plural(len(dids), "recipient")
	}
	line := verb + " " + cli.Plural(changed, "wrapped key") + " for " + who
	switch {
	case changed == 0 && g.action == api.Grant:
		line = "nothing changed: every key is already wrapped to " + who
	case changed == 0:
		line = "nothing matched: no key of " + args[0] + " is wrapped to " + who
	case changed < all:
		line += fmt.Sprintf(" (%d %s)", all-changed, unchanged)
	}
	return cli.Print(g.cmd, api.Changed{Changed: changed}, line)
}

func (g *grantCommand) change(
	ctx context.Context, c *client.Client, identity cli.Identity, ids, recipients []string,
) (int, error) {
	switch {
	case g.action == api.Grant && identity.Age != nil:
		return c.GrantAsAge(ctx, identity.Age, ids, recipients)
	case g.action == api.Grant:
		return c.Grant(ctx, identity.Ed25519, ids, recipients)
	case identity.Age != nil:
		return c.UngrantAsAge(ctx, identity.Age, ids, recipients)
	}
	return c.Ungrant(ctx, identity.Ed25519, ids, recipients)
}

// ownRecipient stands in for the keys' present recipients, which a client may not list. If they are all post-quantum,
// so is the one that grants. Of several identities it prefers a post-quantum one.
func ownRecipient(identity cli.Identity) string {
	if identity.Ed25519 != nil {
		return bridge.DID(identity.Ed25519.Public().(ed25519.PublicKey))
	}
	isPostQuantum := func(one client.AgeIdentity) bool { return agewrap.IsPostQuantum(one.Recipient) }
	return identity.Age[max(0, slices.IndexFunc(identity.Age, isPostQuantum))].Recipient
}

func (g *grantCommand) withHint(err error, hasIdentity bool) error {
	switch {
	case errors.Is(err, client.ErrNotFound):
		return cli.WithHint(err, "--identity must be a current recipient, and the policy must admit your token; an "+
			"admin can see why with keyturn policy explain")
	case errors.Is(err, keywrap.ErrUnwrapFailed):
		return cli.WithHint(err, "your own copy does not open: have it ungranted, and granted again")
	case errors.Is(err, client.ErrForbidden) && !hasIdentity:
		return cli.WithHint(err, "a recipient gives its key with --identity FILE")
	}
	return err
}

func grantKeyIDs(path string) (ids []string, err error) {
	sealed, err := bundle.Load(path)
	if err != nil {
		return nil, err
	}
	defer sealed.Close()
	for _, entry := range sealed.Entries {
		if entry.Sealed() {
			ids = append(ids, entry.KeyID)
		}
	}
	if len(ids) == 0 {
		return nil, fmt.Errorf("%s has no sealed entry, so it has no recipients", path)
	}
	slices.Sort(ids)
	return slices.Compact(ids), nil
}

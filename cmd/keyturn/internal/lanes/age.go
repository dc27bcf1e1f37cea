package lanes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"

	"filippo.io/age/armor"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/filekind"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/lanes/ageplugin"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/records/ageid"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

const installPlugin = `ln -s "$(command -v keyturn)" "$(dirname "$(command -v keyturn)")/` + ageplugin.Program + `"`

func newAgeCommand() *cobra.Command {
	group := cli.Group("age", "Make files encrypted with age or sops revocable",
		newAgeNewCommand(), newAgeImportCommand(), newAgeIdentityCommand())
	group.Long = `Keep an age identity in escrow. Anyone encrypts to its recipient with any age tool.
To decrypt, age runs this program as ` + ageplugin.Program + `, which asks the server for
that one file's key. Install it once:

  ` + installPlugin
	return group
}

// ageFlags are those of the commands that add identities to a workbook.
type ageFlags struct {
	cmd      *cobra.Command
	workbook string
	output   cli.Output
	policy   cli.PolicyFlags
}

func (f *ageFlags) add(cmd *cobra.Command) {
	f.cmd, f.output = cmd, cli.Output{Kind: filekind.AgeStub, Perm: 0o666}
	cmd.Flags().StringVar(&f.workbook, "id", "", "keep it in the workbook `W`, by which it is revoked")
	f.output.Add(cmd, "write the identity file, which holds no secret, to `FILE`")
	f.policy.AddForRawKeys(cmd)
	cli.JSONFlag(cmd, "the key ids and the recipients")
	_, _ = cmd.MarkFlagRequired("id"), cmd.MarkFlagRequired("output")
}

// escrow adds the identities, writes their file and prints their recipients.
func (f *ageFlags) escrow(
	ctx context.Context, c *client.Client, requests []api.NewAgeIdentity, inputs ...string,
) error {
	policy, err := f.policy.Policy()
	if err != nil {
		return err
	}
	var added api.AgeIdentities
	var recipients []string
	err = f.output.Write(inputs, func() ([]byte, error) {
		for _, request := range requests {
			request.Workbook, request.Policy = f.workbook, policy
			identity, err := c.AddAgeIdentity(ctx, request)
			if err != nil {
				return nil, err
			}
			added.Identities, recipients = append(added.Identities, identity), append(recipients, identity.Recipient)
		}
		// The file that this replaces may have named the workbook's earlier identities, which older files need.
		all, err := c.AgeIdentities(ctx, f.workbook)
		return ageplugin.File(all.Identities...), err
	})
	if err != nil {
		return err
	}
	if _, err := exec.LookPath(ageplugin.Program); err != nil {
		cli.Remark(f.cmd, "to decrypt, age needs this program under another name: %s", installPlugin)
	}
	if policy != nil {
		cli.RemarkPolicy(f.cmd, policy, "")
	}
	return cli.Print(f.cmd, added, recipients...)
}

func newAgeNewCommand() *cobra.Command {
	var f ageFlags
	var postQuantum bool
	cmd := &cobra.Command{
		Use:   "new --id W -o IDENTITY",
		Short: "Make an age identity whose secret stays in escrow, and print its recipient",
		Long: `Have the server make an age identity, and print its recipient. The secret never leaves
the server. With no policy flags it gets the policy that the workbook has, and in a
new workbook everyone in your tenant may decrypt.`,
		Example: `  recipient=$(keyturn age new --id secrets -o secrets.identity --user ann)
  age -r "$recipient" -o notes.age notes.txt
  age -d -i secrets.identity notes.age`,
		Args: cobra.NoArgs,
	}
	f.add(cmd)
	cmd.Flags().BoolVar(&postQuantum, "post-quantum", false, "make a hybrid identity, which needs age 1.3")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		return f.escrow(ctx, c, []api.NewAgeIdentity{{PostQuantum: postQuantum}})
	})
}

func newAgeImportCommand() *cobra.Command {
	var f ageFlags
	cmd := &cobra.Command{
		Use:   "import KEY_FILE --id W -o IDENTITY",
		Short: "Escrow the age identities that you have, with nothing encrypted again",
		Long: `Escrow each identity in an age key file, and print their recipients. Files that are
already encrypted to them then open through the server. Whoever keeps a copy of
KEY_FILE still opens those files without it, unseen, and no revocation stops that.`,
		Example: `  keyturn age import ~/.config/sops/age/keys.txt --id secrets -o secrets.identity`,
		Args:    cobra.ExactArgs(1),
	}
	f.add(cmd)
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		requests, err := readAgeKeys(args[0])
		if err == nil {
			err = f.escrow(ctx, c, requests, args[0])
		}
		if err == nil {
			cli.Remark(cmd, "%s still opens these files without the server: once %s works, delete every copy of it",
				args[0], f.output.Path)
		}
		return err
	})
}

// readAgeKeys refuses a file with anything else in it, since its owner is about to delete it.
func readAgeKeys(path string) (requests []api.NewAgeIdentity, err error) {
	if strings.HasPrefix(strings.ToUpper(path), "AGE-SECRET-KEY-") {
		return nil, cli.UsageErrorf("give the name of the key's file, and not the key")
	}
	text, err := textfile.ReadASCII(path)
	if err != nil || strings.HasPrefix(text, armor.Header) || strings.HasPrefix(text, "age-encryption.org/") {
		return nil, cli.WithHint(cmp.Or(err, fmt.Errorf("%s is itself encrypted", path)),
			"give a file that age-keygen wrote; for one with a passphrase, give <(age -d FILE)")
	}
	var seen []string
	for number, line := range strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text), "\n") {
		if line = textfile.Trim(line); line == "" || strings.HasPrefix(line, "#") {
			continue
		}
		identity, err := ageid.Parse([]byte(strings.ToUpper(line)))
		switch {
		case strings.HasPrefix(line, "AGE-PLUGIN-"):
			return nil, fmt.Errorf("%s, line %d: a plugin's identity has no secret to import", path, number+1)
		case strings.HasPrefix(line, "age1"):
			return nil, fmt.Errorf("%s, line %d: that is a recipient, and the secret key is needed", path, number+1)
		case err != nil:
			return nil, fmt.Errorf("%s, line %d: %w", path, number+1, err)
		case !slices.Contains(seen, identity.Recipient):
			seen = append(seen, identity.Recipient)
			requests = append(requests, api.NewAgeIdentity{Import: identity.Secret})
		}
	}
	if len(requests) == 0 {
		return nil, fmt.Errorf("%s holds no identity", path)
	}
	return requests, nil
}

func newAgeIdentityCommand() *cobra.Command {
	var workbook string
	cmd := &cobra.Command{
		Use:     "identity --id W",
		Short:   "Print a workbook's identity file again",
		Example: `  keyturn age identity --id secrets > secrets.identity`,
		Args:    cobra.NoArgs,
	}
	cmd.Flags().StringVar(&workbook, "id", "", "the workbook `W`")
	_ = cmd.MarkFlagRequired("id")
	cli.JSONFlag(cmd, "the key ids and the recipients")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		found, err := c.AgeIdentities(ctx, workbook)
		if err != nil {
			return err
		}
		if len(found.Identities) == 0 {
			err := errors.New(workbook + " has no age identity that you may use")
			err = cli.WithHint(err, "check the name, or make one with keyturn age new")
			return cli.WithStatus(err, cli.ExitNotReleased)
		}
		file := strings.TrimSpace(string(ageplugin.File(found.Identities...)))
		return cli.Print(cmd, found, strings.Split(file, "\n")...)
	})
}

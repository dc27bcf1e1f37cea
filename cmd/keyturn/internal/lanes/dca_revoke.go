package lanes

import (
	"cmp"
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/release/dca"
)

type dcaRevokeFlags struct {
	domain, resource, shareID, shareFile string
}

func newDCARevokeCommand() *cobra.Command {
	var f dcaRevokeFlags
	cmd := &cobra.Command{
		Use:   "revoke [PAGE]",
		Short: "Make the issuer refuse a page or a share link, for good",
		Long: `Make the issuer refuse a page or a share link, for good. The issuer keeps no list of
either, so it cannot notice a mistyped id: where you can, give the page or the link itself.`,
		Example: `  keyturn dca revoke public/scoop.html
  keyturn dca revoke --share-file link.txt
  keyturn dca revoke --domain news.example.com --resource scoop.html`,
		Args: cobra.MaximumNArgs(1),
	}
	flags := cmd.Flags()
	flags.StringVar(&f.domain, "domain", "", "the publisher's `DOMAIN`, for --resource or --share-id")
	flags.StringVar(&f.resource, "resource", "", "revoke the resource `ID`, of --domain or among the articles of PAGE")
	flags.StringVar(&f.shareID, "share-id", "", "revoke the share token with this `ID` (its jti)")
	flags.StringVar(&f.shareFile, "share-file", "", "revoke the share token or link in `FILE`")
	cli.JSONFlag(cmd, "the result")
	cmd.MarkFlagsMutuallyExclusive("resource", "share-id", "share-file")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		kind, domain, id, err := f.target(cmd, args)
		if err != nil {
			return err
		}
		revoke := c.RevokeDCAResource
		if kind == "share" {
			revoke = c.RevokeDCAShare
		}
		what := "the " + kind + " " + id + " of " + domain
		switch answer, err := revoke(ctx, domain, id); {
		case errors.Is(err, client.ErrNotFound):
			return cli.WithHint(errors.New("that server is not a DCA issuer"),
				"start it with --dca-key and --dca-trust, or name another with --url")
		case err != nil:
			return err
		case answer.Deleted == 0:
			return cli.Print(cmd, answer, what+" was revoked already")
		default:
			return cli.Print(cmd, answer, "revoked "+what)
		}
	})
}

func (f *dcaRevokeFlags) target(cmd *cobra.Command, args []string) (kind, domain, id string, err error) {
	byID := f.shareID != "" || (f.resource != "" && len(args) == 0)
	switch {
	case (len(args) == 1) == (byID || f.shareFile != ""), byID != (f.domain != ""):
		return "", "", "", cli.UsageErrorf("give a page, or --share-file, or --domain with either --resource " +
			"or --share-id")
	case f.resource != "" && byID:
		return "resource", f.domain, f.resource, nil
	case f.shareFile != "":
		token, err := dcaReadShareToken(f.shareFile)
		if err == nil {
			domain, id, err = dca.ShareID(token)
		}
		return "share", domain, id, err
	case f.shareID != "":
		// A whole token given by mistake is kept out of the URL and the output.
		if _, own, err := dca.ShareID(cmp.Or(dcaTokenInLink(f.shareID), f.shareID)); err == nil {
			f.shareID = own
		}
		return "share", f.domain, f.shareID, nil
	case dcaTokenInLink(args[0]) != "":
		return "", "", "", cli.UsageErrorf("that is a share link: revoke it with --share-file, or revoke the whole " +
			"page by its plain URL")
	}
	_, manifest, err := dcaReadArticle(cmd, args[0], f.resource)
	if err == nil {
		domain, id, err = manifest.Resource()
	}
	return "resource", domain, id, err
}

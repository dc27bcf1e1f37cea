package lanes

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/release/dca"
)

type dcaShareFlags struct {
	dcaSignerFlags
	share dca.Share
	link  string
}

func newDCAShareCommand() *cobra.Command {
	var f dcaShareFlags
	cmd := &cobra.Command{
		Use:   "share [PAGE]",
		Short: "Make a link that unlocks one page without an account",
		Long: `Sign a share token for one page, and print its link, or the token alone if the page's
URL is not known. PAGE, a gated file or URL, supplies the domain, the resource and the
items; without it, give --domain, --resource and either --item or --scope.`,
		Example: `  keyturn dca share public/scoop.html --link https://news.example.com/scoop.html --max-uses 5
  keyturn dca share --domain news.example.com --resource scoop.html --scope premium --ttl 24h`,
		Args: cobra.MaximumNArgs(1),
		RunE: f.run,
	}
	f.add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.share.ResourceID, "resource", "", "the resource `ID` of the page, or of one of its articles")
	flags.StringArrayVar(&f.share.Items, "item", nil, "share the item `NAME` (repeatable; default: every item of PAGE)")
	flags.StringArrayVar(&f.share.Scopes, "scope", nil, "share the page's items of `SCOPE` (repeatable)")
	cli.DurationVar(flags, &f.share.TTL, "ttl", "7d", "expire after `D`")
	flags.Int64Var(&f.share.MaxUses, "max-uses", 0, "allow `N` unlock requests (default: no limit)")
	flags.StringVar(&f.link, "link", "", "the page's `URL`, to which the token is added")
	cli.JSONFlag(cmd, "the link, the token and its id")
	cmd.MarkFlagsMutuallyExclusive("item", "scope")
	return cmd
}

func (f *dcaShareFlags) run(cmd *cobra.Command, args []string) (err error) {
	if cmd.Flags().Changed("max-uses") && f.share.MaxUses < 1 {
		return cli.UsageErrorf("--max-uses must be 1 or more")
	}
	if len(args) == 1 {
		if err := f.takeFromPage(cmd, args[0]); err != nil {
			return err
		}
	}
	if f.domain == "" || f.share.ResourceID == "" || len(f.share.Items)+len(f.share.Scopes) == 0 {
		return cli.UsageErrorf("give a page, or else --domain, --resource and either --item or --scope")
	}
	link, err := url.Parse(f.link)
	if err != nil || (f.link != "" && !fetch.IsURL(f.link)) {
		return cli.UsageErrorf("--link must start with https:// or http://")
	}
	publisher, err := f.publisher()
	if err != nil {
		return err
	}
	token, id, err := publisher.Share(f.share)
	if err != nil {
		return err
	}
	cli.WarnOfSpaces(cmd, "scope", f.share.Scopes...)
	cli.WarnOfMinutes(cmd, "ttl")
	made := map[string]string{"id": id, "token": token}
	if f.link != "" {
		query := link.Query()
		query.Set(dca.ShareParameter, token)
		link.RawQuery = query.Encode()
		made["link"] = link.String()
	}
	return cli.Print(cmd, made, cmp.Or(made["link"], token))
}

func (f *dcaShareFlags) takeFromPage(cmd *cobra.Command, location string) error {
	_, manifest, err := dcaReadPage(cmd, location, f.share.ResourceID)
	if err != nil {
		return err
	}
	domain, id, err := manifest.Resource()
	if err != nil {
		return err
	}
	f.domain, f.share.ResourceID = cmp.Or(f.domain, domain), cmp.Or(f.share.ResourceID, id)
	f.share.Page = manifest
	if f.link == "" && fetch.IsURL(location) {
		f.link = location
	}
	names := slices.Sorted(maps.Keys(manifest.Content))
	for _, name := range f.share.Items {
		if !slices.Contains(names, name) {
			return cli.UsageErrorf("the page has no item %q, only %q", name, names)
		}
	}
	for _, scope := range f.share.Scopes {
		inScope := func(name string) bool { return strings.HasSuffix(manifest.Content[name].AAD, "|"+scope) }
		if !slices.ContainsFunc(names, inScope) {
			return cli.UsageErrorf("the page has no item of the scope %q", scope)
		}
	}
	if len(f.share.Items)+len(f.share.Scopes) == 0 {
		f.share.Items = names
	}
	hasProof := func(issuer dca.IssuerEntry) bool { return issuer.IssuerJWT != "" }
	if !slices.ContainsFunc(slices.Collect(maps.Values(manifest.Issuers)), hasProof) {
		cli.Remark(cmd, "warning: this page has no proofs, so the link's holder can unlock other pages of its "+
			"scopes too; keyturn dca render writes proofs")
	}
	return nil
}

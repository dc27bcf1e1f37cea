package operations

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/dca/issuer"
)

// dcaFlags are a [release.Lane] once they have been read.
type dcaFlags struct {
	keys, trust, tenants, reserved, allowed []string
	delivery                                string
	options                                 issuer.Options
}

func (f *dcaFlags) add(flags *pflag.FlagSet) {
	flags.StringArrayVar(&f.keys, "dca-key", nil, "unlock DCA pages with the private key in `KID=FILE` (repeatable)")
	flags.StringArrayVar(&f.trust, "dca-trust", nil,
		"trust a publisher's PEM or JWKS, as `DOMAIN=FILE_OR_URL` (repeatable)")
	flags.StringArrayVar(&f.tenants, "dca-tenant", nil,
		"read a publisher's scopes in another tenant than default, as `DOMAIN=TENANT` (repeatable)")
	flags.StringArrayVar(&f.reserved, "dca-reserve", nil,
		"give one publisher a --dca-key of its own in place of the shared ones, as `KID=DOMAIN` (repeatable)")
	flags.StringArrayVar(&f.allowed, "dca-allow", nil,
		"hold a publisher to these resource ids, as `DOMAIN=ID`, where * is any text (repeatable)")
	flags.StringVar(&f.options.Cookie, "dca-cookie", "",
		"take a reader's token from the cookie `NAME`, in same-origin unlock requests only")
	flags.StringVar(&f.delivery, "dca-delivery", "contentKey",
		"what an unlock returns, as `MODE`: contentKey, or wrapKey, which clients can cache")
	flags.BoolVar(&f.options.RequireProofs, "dca-require-proofs", false,
		"refuse unlock requests that have no issuerJWT")
}

func (f *dcaFlags) given() bool {
	return len(f.keys)+len(f.trust)+len(f.tenants)+len(f.reserved)+len(f.allowed) > 0 ||
		f.options.Cookie != "" || f.options.RequireProofs || f.delivery != "contentKey"
}

// Start implements [release.Lane]. The issuer fails only for its options, so a failure is one of usage.
func (f *dcaFlags) Start(ctx context.Context, server *release.Server) (release.RouteSet, error) {
	routes, err := f.options.Start(ctx, server)
	return routes, cli.WithStatus(err, cli.ExitUsage)
}

// read fills in the options from the flags and the key files.
func (f *dcaFlags) read() error {
	options := &f.options
	options.DeliverWrapKeys = strings.EqualFold(f.delivery, "wrapKey")
	if !options.DeliverWrapKeys && !strings.EqualFold(f.delivery, "contentKey") {
		return cli.UsageErrorf("--dca-delivery must be contentKey or wrapKey")
	}
	if len(f.keys) == 0 || len(f.trust) == 0 {
		return cli.WithHint(cli.UsageErrorf("the DCA issuer needs both --dca-key and --dca-trust"),
			"keyturn dca keygen makes the files")
	}
	var pairs cli.Pairs
	keys := pairs.Read("--dca-key KID=FILE", f.keys)
	trust := dcaByDomain(pairs.Read("--dca-trust DOMAIN=FILE_OR_URL", f.trust))
	reserved := pairs.Single("--dca-reserve", pairs.Read("--dca-reserve KID=DOMAIN", f.reserved), "--dca-key", keys)
	tenants := pairs.Single("--dca-tenant", dcaByDomain(pairs.Read("--dca-tenant DOMAIN=TENANT", f.tenants)),
		"--dca-trust", trust)
	allowed := pairs.Refer("--dca-allow", dcaByDomain(pairs.Read("--dca-allow DOMAIN=ID", f.allowed)),
		"--dca-trust", trust)
	if pairs.Err != nil {
		return pairs.Err
	}
	for _, kid := range slices.Sorted(maps.Keys(keys)) {
		for _, path := range keys[kid] {
			private, err := keyfile.ReadPrivate(path, keyfile.Prompt)
			if err != nil {
				return fmt.Errorf("--dca-key: %w", err)
			}
			options.Keys = append(options.Keys, issuer.Key{ID: kid, Private: private, Publisher: reserved[kid]})
		}
	}
	for _, domain := range slices.Sorted(maps.Keys(trust)) {
		options.Publishers = append(options.Publishers,
			issuer.Publisher{Domain: domain, Keys: trust[domain], Tenant: tenants[domain], Resources: allowed[domain]})
	}
	return nil
}

// dcaByDomain joins the spellings of each domain.
func dcaByDomain(pairs map[string][]string) map[string][]string {
	joined := map[string][]string{}
	for name, values := range pairs {
		domain := strings.TrimRight(strings.ToLower(name), ".")
		joined[domain] = append(joined[domain], values...)
	}
	return joined
}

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
	"github.com/keyturn/keyturn/release/dca/issuer"
)

type dcaServeFlags struct {
	keys, trust, tenants, reserved []string
	delivery                       string
	requireProofs                  bool
}

func dcaPart(flags *pflag.FlagSet) startFunc {
	var f dcaServeFlags
	flags.StringArrayVar(&f.keys, "dca-key", nil, "unlock DCA pages with the private key in `KID=FILE` (repeatable)")
	flags.StringArrayVar(&f.trust, "dca-trust", nil, "trust a publisher's PEM or JWKS, as `DOMAIN=FILE_OR_URL` (repeatable)")
	flags.StringArrayVar(&f.tenants, "dca-tenant", nil, "read a publisher's scopes in another tenant than default, as `DOMAIN=TENANT` (repeatable)")
	flags.StringArrayVar(&f.reserved, "dca-reserve", nil, "give one publisher a --dca-key of its own in place of the shared ones, as `KID=DOMAIN` (repeatable)")
	flags.StringVar(&f.delivery, "dca-delivery", "contentKey", "what an unlock returns, as `MODE`: contentKey, or wrapKey, which clients can cache")
	flags.BoolVar(&f.requireProofs, "dca-require-proofs", false, "refuse unlock requests that have no issuerJWT")
	return func(_ context.Context, s *service) error {
		if len(f.keys)+len(f.trust)+len(f.tenants)+len(f.reserved) == 0 && !f.requireProofs && f.delivery == "contentKey" {
			return nil
		}
		options, err := f.options()
		if err != nil {
			return err
		}
		options.Logger = s.logger
		lane, err := issuer.New(options)
		if err != nil {
			return cli.WithStatus(err, cli.ExitUsage)
		}
		s.server.Mount(lane.Lane(s.runtime))
		return nil
	}
}

func (f *dcaServeFlags) options() (options issuer.Options, err error) {
	options = issuer.Options{RequireProofs: f.requireProofs, DeliverWrapKeys: strings.EqualFold(f.delivery, "wrapKey")}
	if !options.DeliverWrapKeys && !strings.EqualFold(f.delivery, "contentKey") {
		return options, cli.UsageErrorf("--dca-delivery must be contentKey or wrapKey")
	}
	if len(f.keys) == 0 || len(f.trust) == 0 {
		return options, cli.WithHint(cli.UsageErrorf("the DCA issuer needs both --dca-key and --dca-trust"), "keyturn dca keygen makes the files")
	}
	var pairs cli.Pairs
	keys := pairs.Read("--dca-key KID=FILE", f.keys)
	trust := dcaByDomain(pairs.Read("--dca-trust DOMAIN=FILE_OR_URL", f.trust))
	reserved := pairs.Single("--dca-reserve", pairs.Read("--dca-reserve KID=DOMAIN", f.reserved), "--dca-key", keys)
	tenants := pairs.Single("--dca-tenant", dcaByDomain(pairs.Read("--dca-tenant DOMAIN=TENANT", f.tenants)), "--dca-trust", trust)
	if pairs.Err != nil {
		return options, pairs.Err
	}
	for _, kid := range slices.Sorted(maps.Keys(keys)) {
		for _, path := range keys[kid] {
			private, err := keyfile.ReadPrivate(path, keyfile.Prompt)
			if err != nil {
				return options, fmt.Errorf("--dca-key: %w", err)
			}
			options.Keys = append(options.Keys, issuer.Key{ID: kid, Private: private, Publisher: reserved[kid]})
		}
	}
	for _, domain := range slices.Sorted(maps.Keys(trust)) {
		options.Publishers = append(options.Publishers, issuer.Publisher{Domain: domain, Keys: trust[domain], Tenant: tenants[domain]})
	}
	return options, nil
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

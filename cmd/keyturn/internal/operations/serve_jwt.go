package operations

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/internal/fetch/jwks"
	"github.com/keyturn/keyturn/internal/jwtauth"
	"github.com/keyturn/keyturn/release"
)

const jwtSecretVariable = "KEYTURN_JWT_SECRET"

type jwtFlags struct {
	secretFile string
	provider   jwks.Options
	tokens     jwtauth.Options
}

func jwtPart(flags *pflag.FlagSet) startFunc {
	f := new(jwtFlags)
	flags.StringVar(&f.secretFile, "jwt-secret-file", "", "accept HS256 tokens signed with the secret in `FILE`, in place of "+jwtSecretVariable)
	flags.StringVar(&f.provider.URL, "jwks-url", "", "accept RS256, PS256, ES256 and EdDSA tokens signed by the keys at `URL`")
	flags.StringVar(&f.provider.Issuer, "oidc-issuer", "", "like --jwks-url, finding the keys by discovery at the issuer's `URL`")
	flags.DurationVar(&f.provider.MaxAge, "jwks-refresh", jwks.DefaultMaxAge, "notice a withdrawn signing key within `D`; SIGHUP looks at once")
	flags.StringVar(&f.tokens.Issuer, "jwt-issuer", "", "require `ISSUER` as each JWT's iss")
	flags.StringVar(&f.tokens.Audience, "jwt-audience", "", "require `AUDIENCE` in each JWT's aud; needed with --jwks-url or --oidc-issuer")
	flags.StringVar(&f.tokens.TenantClaim, "tenant-claim", "", "take a JWT caller's tenant from the claim `NAME` (default: all are in tenant default)")
	flags.StringVar(&f.tokens.RoleClaim, "role-claim", "", "take a JWT caller's role from the claim `NAME` (default: all are clients)")
	return f.start
}

func (f *jwtFlags) start(ctx context.Context, s *service) (err error) {
	if f.tokens.Secret, err = config.Secret(jwtSecretVariable, f.secretFile); err != nil {
		return fmt.Errorf("reading the JWT secret: %w", err)
	}
	f.provider.Log, f.tokens.Log = s.logger, s.logger
	if f.tokens.Keys, err = f.keySet(); err != nil {
		return err
	}
	if f.tokens.Secret == "" && f.tokens.Keys == nil {
		if cmp.Or(f.tokens.Issuer, f.tokens.Audience, f.tokens.TenantClaim, f.tokens.RoleClaim) != "" {
			return cli.UsageErrorf("--jwt-issuer, --jwt-audience, --tenant-claim and --role-claim need --oidc-issuer, --jwks-url or %s", jwtSecretVariable)
		}
		return nil
	}
	verifier, err := jwtauth.New(f.tokens)
	if err != nil {
		return cli.UsageErrorf("%s: %w", cmp.Or(f.secretFile, jwtSecretVariable), err)
	}
	s.config.JWT = release.JWT{Verifier: verifier, Issuer: f.tokens.Issuer, MultiTenant: f.tokens.TenantClaim != ""}
	if keys := f.tokens.Keys; keys != nil {
		s.config.JWT.Issuer = cmp.Or(f.tokens.Issuer, keys.Provider().Issuer)
		s.config.JWT.JWKSURL = func() string { return keys.Provider().URL }
		s.onReload(func() error { return keys.Refresh(ctx) })
		// In the background, so that a provider that is down does not hold up the
		// start. The key set logs a failure.
		go func() { _ = keys.Refresh(ctx) }()
	}
	return nil
}

// keySet returns nil if no provider is named.
func (f *jwtFlags) keySet() (*jwks.Remote, error) {
	flag := "--jwks-url"
	if f.provider.Issuer != "" {
		flag = "--oidc-issuer"
	}
	switch {
	case f.provider.URL == "" && f.provider.Issuer == "":
		return nil, nil
	case f.provider.URL != "" && f.provider.Issuer != "":
		return nil, cli.UsageErrorf("give --oidc-issuer, or --jwks-url with --jwt-issuer, but not both")
	case f.tokens.Audience == "":
		return nil, cli.UsageErrorf("%s needs --jwt-audience, or tokens meant for other services would be accepted", flag)
	case f.provider.MaxAge < time.Second:
		return nil, cli.UsageErrorf("--jwks-refresh must be 1s or more")
	}
	keys, err := jwks.NewRemote(f.provider)
	if err != nil {
		return nil, cli.UsageErrorf("%s: %w", flag, err)
	}
	return keys, nil
}

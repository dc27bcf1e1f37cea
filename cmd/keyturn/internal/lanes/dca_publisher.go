package lanes

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/release/dca"
)

const (
	dcaSecretVariable = "KEYTURN_DCA_ROTATION_SECRET"
	dcaUnlockPath     = "/dca/unlock"
	dcaKeySetPath     = "/.well-known/dca-issuers.json"
)

// dcaPublisherFlags describe a publisher and its issuers.
type dcaPublisherFlags struct {
	dcaSignerFlags
	rotation                                             time.Duration
	secretFile                                           string
	issuers, unlockURLs, issuerScopes, issuerItems, kids []string
}

func (f *dcaPublisherFlags) add(cmd *cobra.Command) {
	f.dcaSignerFlags.add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.secretFile, "rotation-secret-file", "",
		"read the base64 rotation secret from `FILE` (default: "+dcaSecretVariable+", or rotation.secret in --keys)")
	cli.DurationVar(flags, &f.rotation, "rotation", "1h", "use each wrap key for `D`, from 30s to 30d")
	flags.StringArrayVar(&f.issuers, "issuer", nil,
		"an issuer and its PEM, JWKS file or JWKS URL, as `NAME=KEYS` (repeatable)")
	flags.StringArrayVar(&f.unlockURLs, "unlock-url", nil,
		"where browsers unlock, as `[NAME=]URL` (default: "+dcaUnlockPath+" beside an issuer's "+dcaKeySetPath+")")
	flags.StringArrayVar(&f.issuerScopes, "issuer-scope", nil,
		"give an issuer only this scope, as `NAME=SCOPE` (repeatable)")
	flags.StringArrayVar(&f.issuerItems, "issuer-item", nil,
		"give an issuer only this item and no wrap keys, as `NAME=ITEM` (repeatable)")
	flags.StringArrayVar(&f.kids, "issuer-kid", nil,
		"the id of an issuer's PEM key, as `NAME=KID` (default: its thumbprint)")
	_ = cmd.MarkFlagRequired("domain")
	_ = cmd.MarkFlagRequired("issuer")
}

// secretPath is empty when the secret comes from the environment.
func (f *dcaPublisherFlags) secretPath() string {
	if f.secretFile != "" || os.Getenv(dcaSecretVariable) != "" {
		return f.secretFile
	}
	return filepath.Join(f.dir, dcaRotationSecretFile)
}

func (f *dcaPublisherFlags) load(ctx context.Context) (*dca.Publisher, error) {
	publisher, err := f.publisher()
	if err != nil {
		return nil, err
	}
	publisher.Rotation = f.rotation
	secret, err := config.Secret(dcaSecretVariable, f.secretPath())
	if err != nil {
		return nil, fmt.Errorf("the rotation secret: %w", err)
	}
	if publisher.RotationSecret, err = dcaParseRotationSecret(secret); err != nil {
		return nil, err
	}
	publisher.Issuers, err = f.loadIssuers(ctx)
	return publisher, err
}

func (f *dcaPublisherFlags) loadIssuers(ctx context.Context) (issuers []dca.Issuer, err error) {
	var pairs cli.Pairs
	named := pairs.Read("--issuer NAME=KEYS, where KEYS is a file or a URL", f.issuers)
	names := slices.Sorted(maps.Keys(named))
	for i, value := range f.unlockURLs {
		if len(names) == 1 && (fetch.IsURL(value) || strings.HasPrefix(value, "/")) {
			f.unlockURLs[i] = names[0] + "=" + value
		}
	}
	unlockURLs := pairs.Single("--unlock-url", pairs.Read("--unlock-url NAME=URL", f.unlockURLs), "--issuer", named)
	kids := pairs.Single("--issuer-kid", pairs.Read("--issuer-kid NAME=KID", f.kids), "--issuer", named)
	scopes := pairs.Refer("--issuer-scope", pairs.Read("--issuer-scope NAME=SCOPE", f.issuerScopes), "--issuer", named)
	items := pairs.Refer("--issuer-item", pairs.Read("--issuer-item NAME=ITEM", f.issuerItems), "--issuer", named)
	if pairs.Err != nil {
		return nil, pairs.Err
	}
	for _, name := range names {
		issuer := dca.Issuer{Name: name, Scopes: scopes[name], Items: items[name]}
		issuer.UnlockURL = cmp.Or(unlockURLs[name], dcaUnlockURLBeside(named[name][0]))
		if issuer.UnlockURL == "" {
			return nil, cli.UsageErrorf("say where browsers reach the issuer: --unlock-url %s=https://HOST%s",
				name, dcaUnlockPath)
		}
		for _, location := range named[name] {
			keys, err := dca.LoadIssuerKeys(ctx, location)
			if err != nil {
				return nil, fmt.Errorf("the keys of the issuer %q: %w", name, err)
			}
			issuer.Keys = append(issuer.Keys, keys...)
		}
		if kid := kids[name]; kid != "" && len(issuer.Keys) > 1 {
			return nil, cli.UsageErrorf("--issuer-kid is for an issuer with one key, and %q has %d",
				name, len(issuer.Keys))
		} else if kid != "" {
			issuer.Keys[0].ID = kid
		}
		issuers = append(issuers, issuer)
	}
	return issuers, nil
}

// dcaUnlockURLBeside returns the unlock route of the keyturn that has this JWKS, or "".
func dcaUnlockURLBeside(keySet string) string {
	address, err := fetch.ParseURL(keySet, fetch.AnyURL)
	if err != nil || !strings.HasSuffix(address.Path, dcaKeySetPath) {
		return ""
	}
	path := strings.TrimSuffix(address.Path, dcaKeySetPath) + dcaUnlockPath
	return (&url.URL{Scheme: address.Scheme, Host: address.Host, Path: path}).String()
}

package lanes

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/internal/files/dcapage"
	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/release/dca"
)

const (
	dcaDefaultKeys    = "dca-keys"
	dcaShareVariable  = "KEYTURN_DCA_SHARE"
	dcaFetchTimeout   = 30 * time.Second
	dcaMaxRedirects   = 10
	dcaMaxPageSize    = 256 << 20
	dcaSecretVariable = "KEYTURN_DCA_ROTATION_SECRET"
	dcaUnlockPath     = "/dca/unlock"
	dcaKeySetPath     = "/.well-known/dca-issuers.json"
)

// dcaSignerFlags say in whose name a command signs.
type dcaSignerFlags struct{ domain, dir, keyFile, kid string }

func (f *dcaSignerFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.domain, "domain", "", "the publisher's `DOMAIN`, as issuers trust it")
	flags.StringVar(&f.dir, "keys", dcaDefaultKeys, "the `DIR` that keyturn dca keygen wrote")
	flags.StringVar(&f.keyFile, "signing-key", "",
		"sign with the P-256 key in `FILE` (default: publisher.pem in --keys)")
	flags.StringVar(&f.kid, "signing-kid", "",
		"the signing key's `KID` in the publisher's JWKS (default: its thumbprint)")
}

func (f *dcaSignerFlags) keyPath() string {
	return cmp.Or(f.keyFile, filepath.Join(f.dir, dcaSigningKeyFile))
}

func (f *dcaSignerFlags) publisher() (*dca.Publisher, error) {
	private, err := keyfile.ReadPrivate(f.keyPath(), keyfile.Prompt)
	key, isECDSA := private.(*ecdsa.PrivateKey)
	if err == nil && (!isECDSA || key.Curve != elliptic.P256()) {
		err = fmt.Errorf("%s holds %s, and a publisher signs with a P-256 key", f.keyPath(), keyfile.Kind(private))
	}
	if err != nil {
		return nil, cli.WithHint(fmt.Errorf("the signing key: %w", err),
			"name it with --keys or --signing-key, or make one with keyturn dca keygen")
	}
	return &dca.Publisher{Domain: f.domain, SigningKey: key, SigningKeyID: f.kid}, nil
}

// dcaReadFile reads a file, or standard input for "-".
func dcaReadFile(cmd *cobra.Command, path string) ([]byte, error) {
	if path == "-" {
		return io.ReadAll(cmd.InOrStdin())
	}
	return os.ReadFile(path)
}

// dcaReadPage reads a gated page, or a manifest, from a file or a URL.
func dcaReadPage(cmd *cobra.Command, location string) (page []byte, manifest *dca.Manifest, err error) {
	if fetch.IsURL(location) {
		var address *url.URL
		if address, err = fetch.ParseURL(location, fetch.AnyURL); err != nil {
			return nil, nil, cli.UsageErrorf("the page's URL is malformed")
		}
		// The page's host needs no share token.
		if query := address.Query(); query.Has(dca.ShareParameter) {
			query.Del(dca.ShareParameter)
			address.RawQuery = query.Encode()
		}
		location = fetch.Redact(location)
		page, err = fetch.Client{
			Allow: fetch.AnyURL, MaxRedirects: dcaMaxRedirects, MaxSize: dcaMaxPageSize, Timeout: dcaFetchTimeout,
		}.Get(cmd.Context(), address.String())
	} else {
		page, err = dcaReadFile(cmd, location)
	}
	if err != nil {
		return nil, nil, err
	}
	if manifest, err = dca.ParseManifest(page); err != nil {
		return nil, nil, fmt.Errorf("%s: %w", location, err)
	}
	if n := len(dcapage.Manifests(page)); n > 1 {
		cli.Remark(cmd, "%s has %d articles, and only the first is used", location, n)
	}
	return page, manifest, nil
}

// dcaReadShareToken returns the token from the file or the environment, where
// it may stand alone or in its link.
func dcaReadShareToken(file string) (string, error) {
	value, err := config.Secret(dcaShareVariable, file)
	return cmp.Or(dcaTokenInLink(value), value), err
}

func dcaTokenInLink(link string) string {
	address, err := url.Parse(link)
	if err != nil {
		return ""
	}
	return address.Query().Get(dca.ShareParameter)
}

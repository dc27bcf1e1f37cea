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
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/internal/files/dcapage"
	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/internal/files/textfile"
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

// dcaReadPage reads a gated page, or a manifest, from a file or a URL. If it has several articles, resource picks one.
func dcaReadPage(cmd *cobra.Command, location, resource string) (page []byte, manifest *dca.Manifest, err error) {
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
	manifests, ids := dcaArticles(page)
	if i := slices.Index(ids, resource); i >= 0 {
		return page, manifests[i], nil
	} else if resource != "" && len(ids) > 1 {
		return nil, nil, cli.UsageErrorf("%s has no article %q, only %q", location, resource, ids)
	}
	if manifest, err = dca.ParseManifest(page); err != nil {
		return nil, nil, fmt.Errorf("%s: %w", location, err)
	}
	if len(ids) > 1 {
		cli.Remark(cmd, "%s has the articles %q, and only the first is used: name another with --resource",
			location, ids)
	}
	return page, manifest, nil
}

// dcaReadArticle is like [dcaReadPage], but holds even a page of one article to the resource.
func dcaReadArticle(cmd *cobra.Command, location, resource string) ([]byte, *dca.Manifest, error) {
	page, manifest, err := dcaReadPage(cmd, location, resource)
	if err == nil && resource != "" {
		if _, id, _ := manifest.Resource(); id != resource {
			return nil, nil, cli.UsageErrorf("the page is the resource %q, and not %q", id, resource)
		}
	}
	return page, manifest, err
}

// dcaArticles returns the valid manifests of a page, and the resource id of each.
func dcaArticles(page []byte) (manifests []*dca.Manifest, ids []string) {
	if text, err := textfile.Decode(page); err == nil {
		page = []byte(text)
	}
	texts := dcapage.Manifests(page)
	if len(texts) == 0 {
		texts = [][]byte{page}
	}
	for _, text := range texts {
		if manifest, err := dca.ParseManifest(text); err == nil {
			if _, id, err := manifest.Resource(); err == nil {
				manifests, ids = append(manifests, manifest), append(ids, id)
			}
		}
	}
	return manifests, ids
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

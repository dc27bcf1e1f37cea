package lanes

import (
	"cmp"
	"fmt"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/release/dca"
)

const (
	dcaShareVariable = "KEYTURN_DCA_SHARE"
	dcaFetchTimeout  = 30 * time.Second
	dcaMaxRedirects  = 10
	dcaMaxPageSize   = 256 << 20
)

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

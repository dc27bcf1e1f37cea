package lanes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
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
	dcaMaxPageSize   = 256 << 20
)

// dcaReadPage reads a gated page, or a manifest, from a file or a URL.
func dcaReadPage(cmd *cobra.Command, location string) (page []byte, manifest *dca.Manifest, err error) {
	if fetch.IsURL(location) {
		var address *url.URL
		if address, err = url.Parse(location); err != nil {
			return nil, nil, cli.UsageErrorf("the page's URL is malformed")
		}
		// The page's host needs no share token, and an error must not show one.
		if query := address.Query(); query.Has(dca.ShareParameter) {
			query.Del(dca.ShareParameter)
			address.RawQuery = query.Encode()
		}
		location = address.Redacted()
		page, err = dcaFetch(cmd.Context(), address)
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

func dcaFetch(ctx context.Context, address *url.URL) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address.String(), nil)
	if err != nil {
		return nil, err
	}
	response, err := (&http.Client{Timeout: dcaFetchTimeout}).Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: the answer is %d %s", address.Redacted(), response.StatusCode, http.StatusText(response.StatusCode))
	}
	page, err := io.ReadAll(io.LimitReader(response.Body, dcaMaxPageSize+1))
	if len(page) > dcaMaxPageSize {
		return nil, errors.New("the page is over 256 MiB")
	}
	return page, err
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

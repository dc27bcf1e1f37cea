package workbooks

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/fetch"
)

// A loader reads a bundle. Call done when it is no longer needed.
type loader func(cmd *cobra.Command, location string) (b *bundle.Bundle, done func(), err error)

// loadBundle is the [loader] of a file or a URL.
func loadBundle(cmd *cobra.Command, location string) (b *bundle.Bundle, done func(), err error) {
	if !fetch.IsURL(location) {
		b, err = bundle.Load(location)
		return b, func() { _ = b.Close() }, err
	}
	b, done, err = loadRemote(cmd, location)
	if failure, ok := errors.AsType[*fetch.Error](err); ok {
		return nil, nil, explainBundleFailure(failure)
	} else if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", fetch.Redact(location), err)
	}
	return b, done, nil
}

func loadRemote(cmd *cobra.Command, address string) (b *bundle.Bundle, done func(), err error) {
	// This client has no token: the bundle's host is not the key server, even if it has that address.
	host := fetch.Client{
		HTTP: http.Client{Transport: fetch.NewTransport(nil)}, Allow: fetch.AnyURL, MaxRedirects: 10,
		StallTimeout: 30 * time.Second, Attempts: 3,
	}
	remote, err := host.OpenRanges(cmd.Context(), address)
	if err == nil {
		b, err = bundle.Read(remote, remote.Size())
		return b, func() { _ = b.Close() }, err
	} else if !errors.Is(err, fetch.ErrNoRanges) {
		return nil, nil, err
	}
	cli.Remark(cmd, "warning: %s is not served by ranges, so all of it is downloaded", fetch.Redact(address))
	body, err := host.Open(cmd.Context(), http.MethodGet, address, nil)
	if err != nil {
		return nil, nil, err
	}
	return download(body)
}

// loadShared is the [loader] of the link's own workbook, which needs no location.
func (f *keyFlags) loadShared(cmd *cobra.Command, _ string) (b *bundle.Bundle, done func(), err error) {
	c, err := f.client()
	if err != nil {
		return nil, nil, err
	}
	body, err := c.SharedBundle(cmd.Context(), "")
	if err != nil {
		return nil, nil, err
	}
	if b, done, err = download(body); err != nil {
		return nil, nil, fmt.Errorf("downloading the workbook: %w", err)
	}
	return b, done, nil
}

// download reads a bundle by way of a temporary file, and closes body.
func download(body io.ReadCloser) (b *bundle.Bundle, done func(), err error) {
	defer body.Close()
	file, err := os.CreateTemp("", "keyturn-*.wbundle")
	if err != nil {
		return nil, nil, err
	}
	// Only Windows needs the second removal. The first also holds when a closed pipe ends the process.
	_ = os.Remove(file.Name())
	discard := func() { _ = file.Close(); _ = os.Remove(file.Name()) }
	bar := cli.NewProgress("downloading", -1, true)
	defer bar.Close()
	size, err := io.Copy(io.MultiWriter(file, bar), body)
	if err == nil {
		b, err = bundle.Read(file, size)
	}
	if err != nil {
		discard()
		return nil, nil, err
	}
	return b, func() { _ = b.Close(); discard() }, nil
}

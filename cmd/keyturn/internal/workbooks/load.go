package workbooks

import (
	"cmp"
	"context"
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

// loadBundle reads the bundle in a file or at a URL. Call done when it is no longer needed.
func loadBundle(cmd *cobra.Command, location string) (b *bundle.Bundle, done func(), err error) {
	release := func() {}
	if !fetch.IsURL(location) {
		b, err = bundle.Load(location)
	} else if b, err = loadRemote(cmd, location, &release); err != nil {
		release()
		if failure, ok := errors.AsType[*fetch.Error](err); ok {
			return nil, nil, explainBundleFailure(failure)
		}
		err = fmt.Errorf("%s: %w", fetch.Redact(location), err)
	}
	return b, func() { _ = b.Close(); release() }, err
}

// loadRemote sets release if it leaves a temporary file.
func loadRemote(cmd *cobra.Command, address string, release *func()) (*bundle.Bundle, error) {
	// This client has no token: the bundle's host is not the key server, even if it has that address.
	host := fetch.Client{
		HTTP: http.Client{Transport: fetch.NewTransport(nil)}, Allow: fetch.AnyURL, MaxRedirects: 10,
		StallTimeout: 30 * time.Second, Attempts: 3,
	}
	remote, err := host.OpenRanges(cmd.Context(), address)
	if err == nil {
		return bundle.Read(remote, remote.Size())
	} else if !errors.Is(err, fetch.ErrNoRanges) {
		return nil, err
	}
	cli.Remark(cmd, "warning: %s is not served by ranges, so all of it is downloaded", fetch.Redact(address))
	file, err := os.CreateTemp("", "keyturn-*.wbundle")
	if err != nil {
		return nil, err
	}
	// Only Windows needs the second removal. The first also holds when a closed pipe ends the process.
	_ = os.Remove(file.Name())
	*release = func() { _ = file.Close(); _ = os.Remove(file.Name()) }
	size, err := download(cmd.Context(), host, address, file)
	if err != nil {
		return nil, err
	}
	return bundle.Read(file, size)
}

func download(ctx context.Context, host fetch.Client, address string, w io.Writer) (int64, error) {
	body, err := host.Open(ctx, http.MethodGet, address, nil)
	if err != nil {
		return 0, err
	}
	defer body.Close()
	bar := cli.NewProgress("downloading", -1, true)
	defer bar.Close()
	return io.Copy(io.MultiWriter(w, bar), body)
}

// downloadShared saves the workbook of the link, still sealed, and returns the temporary file's name.
func (f *keyFlags) downloadShared(cmd *cobra.Command) (string, error) {
	c, err := f.client()
	if err != nil {
		return "", err
	}
	body, err := c.SharedBundle(cmd.Context(), "")
	if err != nil {
		return "", err
	}
	defer body.Close()
	file, err := os.CreateTemp("", "keyturn-*.wbundle")
	if err != nil {
		return "", err
	}
	bar := cli.NewProgress("downloading", -1, true)
	defer bar.Close()
	_, err = io.Copy(io.MultiWriter(file, bar), body)
	if err = cmp.Or(err, file.Close()); err != nil {
		_ = os.Remove(file.Name())
		return "", fmt.Errorf("downloading the workbook: %w", err)
	}
	return file.Name(), nil
}

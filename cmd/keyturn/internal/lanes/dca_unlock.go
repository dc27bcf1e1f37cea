package lanes

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/filekind"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/internal/files/dcapage"
	"github.com/keyturn/keyturn/release/dca"
)

type dcaUnlockFlags struct {
	server                             cli.ServerFlags
	issuer, unlockURL, shareFile, item string
	resource                           string
	output                             cli.Output
	asHTML, bound, noCache             bool
}

func newDCAUnlockCommand() *cobra.Command {
	f := dcaUnlockFlags{output: cli.Output{Kind: filekind.Other, Perm: 0o600}}
	cmd := &cobra.Command{
		Use:   "unlock PAGE",
		Short: "Decrypt the items of a page that you may read",
		Long: `Decrypt the items of a page that you may read, and print them. PAGE is an HTML or
JSON file, a URL, or - for standard input.

The request goes to the server that you name, never to the one that the page names.`,
		Example: `  keyturn dca unlock public/scoop.html --token-file alice.token
  keyturn dca unlock https://news.example.com/scoop.html --url https://keys.example.com --share-file link.txt`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	f.server.Add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.issuer, "issuer", "", "the issuer's `NAME` in the page, if it has several")
	flags.StringVar(&f.resource, "resource", "", "the resource `ID` of an article, if the page has several")
	flags.StringVar(&f.unlockURL, "unlock-url", "", "the whole `URL` of an issuer's unlock route, in place of --url")
	flags.StringVar(&f.shareFile, "share-file", "", "present the share token or link in `FILE` ("+dcaShareVariable+")")
	flags.BoolVar(&f.bound, "client-bound", false, "have the issuer encrypt its answer to a fresh RSA key")
	flags.BoolVar(&f.noCache, "no-cache", false, "neither use nor keep wrap keys")
	flags.StringVar(&f.item, "item", "", "write just the item `NAME`, byte for byte")
	flags.BoolVar(&f.asHTML, "html", false, "write the page with its items back in place")
	cli.JSONFlag(cmd, "the items")
	f.output.Add(cmd, "write to `FILE` (default: standard output)")
	cmd.MarkFlagsMutuallyExclusive("item", "html", "json")
	cmd.MarkFlagsMutuallyExclusive("url", "unlock-url")
	return cmd
}

func (f *dcaUnlockFlags) run(cmd *cobra.Command, location string) error {
	shareToken, err := dcaReadShareToken(f.shareFile)
	if err != nil {
		return err
	}
	shareToken = cmp.Or(shareToken, dcaTokenInLink(location))
	c, err := f.client(cmd, shareToken != "")
	if err != nil {
		return err
	}
	page, manifest, err := dcaReadArticle(cmd, location, f.resource)
	if err != nil {
		return err
	}
	names := slices.Sorted(maps.Keys(manifest.Content))
	if f.item != "" {
		if !slices.Contains(names, f.item) {
			return fmt.Errorf("the page has no item %q, only %q", f.item, names)
		}
		names, manifest.Content = nil, map[string]dca.Content{f.item: manifest.Content[f.item]}
	}
	// The page is parsed before the request, since that may spend a share's last use.
	var marked *dcapage.Page
	if f.asHTML {
		if marked, err = dcapage.Parse(page); err != nil {
			return err
		} else if len(marked.Marks) == 0 {
			return fmt.Errorf("--html has nowhere to put the items: %w", dca.ErrNothingMarked)
		}
	}
	unlock := func() ([]byte, error) {
		items, err := c.UnlockShared(cmd.Context(), manifest, shareToken)
		if err != nil && (len(items) == 0 || errors.Is(err, dca.ErrTampered)) {
			if status, _ := cli.Explain(err); status == cli.ExitUnavailable {
				err = cli.WithHint(err, "the issuer is taken to be at %s: name another with --url or --unlock-url",
					fetch.Redact(c.UnlockURL))
			}
			return nil, err
		} else if err != nil {
			cli.Remark(cmd, "only cached keys were used: %v", err)
		}
		return f.present(cmd, marked, names, items)
	}
	if f.output.Path != "" && f.output.Path != "-" {
		return f.output.Write([]string{location, f.shareFile, f.server.TokenFile}, unlock)
	}
	text, err := unlock()
	if err != nil {
		return err
	}
	if !term.IsTerminal(int(os.Stdout.Fd())) {
		_, err := cmd.OutOrStdout().Write(text)
		return err
	}
	// A terminal gets no control characters.
	for line := range bytes.Lines(text) {
		cli.Say(cmd, "%s", bytes.ReplaceAll(bytes.TrimRight(line, "\r\n"), []byte("\t"), []byte("    ")))
	}
	return nil
}

// present returns the items in the form asked for, and says which of the names stay locked.
func (f *dcaUnlockFlags) present(
	cmd *cobra.Command, page *dcapage.Page, names []string, items []dca.Item,
) (text []byte, err error) {
	opened := map[string][]byte{}
	for _, item := range items {
		opened[item.Name] = item.Content
	}
	locked := slices.DeleteFunc(names, func(name string) bool {
		_, ok := opened[name]
		return ok
	})
	switch {
	case f.item != "":
		text = opened[f.item]
	case cli.WantsJSON(cmd):
		return dcaItemsJSON(items, locked)
	case f.asHTML:
		text = page.Fill(opened)
	default:
		for _, item := range items {
			text = append(append(text, bytes.TrimSuffix(item.Content, []byte("\n"))...), '\n')
		}
	}
	if len(locked) > 0 {
		cli.Remark(cmd, "still locked: %q", locked)
	}
	return text, nil
}

func (f *dcaUnlockFlags) client(cmd *cobra.Command, shared bool) (*dca.Client, error) {
	route := dcaUnlockPath
	if f.unlockURL != "" {
		address, err := fetch.ParseURL(f.unlockURL, fetch.PlainHTTP)
		if err != nil {
			return nil, cli.UsageErrorf("--unlock-url must be like https://issuer.example.com/unlock")
		}
		// The host is treated as --url, so that the same rules decide which token may go there.
		_ = cmd.Flags().Set("url", address.Scheme+"://"+address.Host)
		route = address.RequestURI()
	}
	server, err := f.server.Connect()
	if err != nil {
		return nil, err
	}
	// This refuses a bad URL or token in the same words as every other command.
	if _, err := server.Client(); err != nil {
		return nil, err
	}
	token, transport := server.Credentials()
	if shared {
		// A share needs no account, so a login that gives no token must not stop it.
		if _, err := server.Token(cmd.Context()); err != nil {
			cli.Remark(cmd, "only the share token is presented: %v", err)
			transport = server.Transport()
		}
	}
	c := &dca.Client{UnlockURL: server.URL + route, Token: token, Issuer: f.issuer, PlainHTTP: server.PlainHTTP}
	c.HTTPClient = &http.Client{Transport: transport, Timeout: dcaFetchTimeout}
	if cache, err := os.UserCacheDir(); err == nil && !f.noCache {
		c.CacheDir = filepath.Join(cache, "keyturn", "dca")
	}
	if f.bound {
		const bits = 2048
		c.BoundKey, err = rsa.GenerateKey(rand.Reader, bits)
	}
	return c, err
}

func dcaItemsJSON(items []dca.Item, locked []string) ([]byte, error) {
	listed := make([]map[string]string, len(items))
	for i, item := range items {
		listed[i] = map[string]string{"name": item.Name, "scope": item.Scope, "content_type": item.ContentType}
		if utf8.Valid(item.Content) {
			listed[i]["content"] = string(item.Content)
		} else {
			listed[i]["content_base64"] = base64.StdEncoding.EncodeToString(item.Content)
		}
	}
	var text bytes.Buffer
	err := cli.WriteJSON(&text, map[string]any{"items": listed, "locked": locked})
	return text.Bytes(), err
}

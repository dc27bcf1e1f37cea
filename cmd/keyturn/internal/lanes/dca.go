package lanes

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/release/dca"
)

const dcaDefaultKeys = "dca-keys"

func newDCACommand() *cobra.Command {
	return cli.Group("dca", "Gate articles in static pages, with Delegated Content Access",
		newDCAKeygenCommand(), newDCARenderCommand(), newDCAUnlockCommand(),
		newDCAShareCommand(), newDCARevokeCommand())
}

func newDCAKeygenCommand() *cobra.Command {
	var dir string
	var useRSA bool
	cmd := &cobra.Command{
		Use:   "keygen [publisher|issuer]",
		Short: "Make a publisher's keys, an issuer's, or both",
		Example: `  keyturn dca keygen
  keyturn dca keygen issuer -o keys-2027`,
		Args:      cobra.MatchAll(cobra.MaximumNArgs(1), cobra.OnlyValidArgs),
		ValidArgs: []string{"publisher", "issuer"},
		RunE: func(cmd *cobra.Command, args []string) error {
			role := strings.Join(args, "")
			if useRSA && role == "publisher" {
				return cli.UsageErrorf("--rsa is for an issuer's key: a publisher always signs with P-256")
			}
			files, err := dcaNewKeys(role, useRSA)
			if err != nil {
				return err
			}
			if err := dcaSaveKeys(dir, files); err != nil {
				return err
			}
			return cli.PrintList(cmd, "files", files, []string{"FILE", "PURPOSE"},
				func(file dcaKeyFile) []any { return []any{filepath.Join(dir, file.name), file.purpose} })
		},
	}
	cmd.Flags().StringVarP(&dir, "output", "o", dcaDefaultKeys, "write the files into `DIR`")
	cmd.Flags().BoolVar(&useRSA, "rsa", false, "give the issuer an RSA key in place of P-256")
	return cmd
}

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

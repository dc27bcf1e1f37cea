package lanes

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fetch/jwks"
	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/text/redact"
)

// The names of a publisher's secrets within its key folder.
const (
	dcaSigningKeyFile     = "publisher.pem"
	dcaRotationSecretFile = "rotation.secret"
)

const dcaIssuerRSABits = 3072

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

// A dcaKeyFile is one file of a new set of keys. It prints as redacted.
type dcaKeyFile struct {
	redact.Always
	name, purpose string
	content       []byte
	perm          fs.FileMode
}

// dcaNewKeys makes the keys of a "publisher", of an "issuer", or of both if role is empty.
func dcaNewKeys(role string, useRSA bool) (files []dcaKeyFile, err error) {
	add := func(name, purpose string, perm fs.FileMode, content []byte) {
		files = append(files, dcaKeyFile{name: name, purpose: purpose, content: content, perm: perm})
	}
	addPair := func(owner string, use jwks.Use, privateUse, publicUse string) (err error) {
		var key crypto.Signer
		if useRSA && use == jwks.Encryption {
			key, err = rsa.GenerateKey(rand.Reader, dcaIssuerRSABits)
		} else {
			key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		}
		if err != nil {
			return err
		}
		private, privateErr := keyfile.MarshalPrivate(key)
		public, publicErr := keyfile.MarshalPublic(key.Public())
		kid, kidErr := jwks.Thumbprint(key.Public())
		set, setErr := jwks.Document(use, jwks.Key{ID: kid, Public: key.Public()})
		add(owner+".pem", "secret: "+privateUse, 0o600, private)
		add(owner+".pub.pem", "public: "+publicUse, 0o644, public)
		add("dca-"+owner+"s.json", "public: the same key as a JWKS", 0o644, set)
		return errors.Join(privateErr, publicErr, kidErr, setErr)
	}
	if role != "issuer" {
		err = addPair("publisher", jwks.Signing, "signs pages and share links", "give it to issuers, for --dca-trust")
		secret := escrow.NewKey()
		encoded := base64.StdEncoding.EncodeToString(secret[:]) + "\n"
		add(dcaRotationSecretFile, "secret: wrap keys are derived from it", 0o600, []byte(encoded))
	}
	if role != "publisher" && err == nil {
		err = addPair("issuer", jwks.Encryption, "unlocks pages, for --dca-key", "give it to publishers, for --issuer")
	}
	return files, err
}

// dcaSaveKeys writes all of the files into dir or none, and never over an older one.
func dcaSaveKeys(dir string, files []dcaKeyFile) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	for i, file := range files {
		path := filepath.Join(dir, file.name)
		err := safefile.WriteNew(path, file.content, file.perm)
		if err == nil {
			continue
		}
		for _, written := range files[:i] {
			_ = os.Remove(filepath.Join(dir, written.name))
		}
		if errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("%s exists, and published pages may depend on it: make new keys in another folder", path)
		}
		return err
	}
	return nil
}

// dcaParseRotationSecret reads base64 in either alphabet. As in Capsule, text that
// looks like hex is base64 too, so that both derive the same wrap keys from it.
func dcaParseRotationSecret(text string) ([]byte, error) {
	text = strings.Join(strings.Fields(textfile.Trim(text)), "")
	text = strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(text, "="))
	secret, err := base64.RawStdEncoding.DecodeString(text)
	if err != nil {
		return nil, errors.New("the rotation secret is not base64")
	}
	return secret, nil
}

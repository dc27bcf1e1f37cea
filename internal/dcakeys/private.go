package dcakeys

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

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fetch/jwks"
	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/text/redact"
)

// The names of a publisher's secrets within its key folder.
const (
	SigningKeyFile     = "publisher.pem"
	RotationSecretFile = "rotation.secret"
)

const rsaBits = 3072

// A File is one file of a new set of keys. It prints as redacted.
type File struct {
	redact.Always
	Name, Purpose string
	content       []byte
	secret        bool
}

// NewPublisher makes a signing key and a rotation secret.
func NewPublisher() ([]File, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	files, err := pair("publisher", key, jwks.Signing, "signs pages and share links", "give it to issuers, for --dca-trust")
	secret := escrow.NewKey()
	return append(files, File{
		Name: RotationSecretFile, Purpose: "secret: wrap keys are derived from it",
		content: []byte(base64.StdEncoding.EncodeToString(secret[:]) + "\n"), secret: true,
	}), err
}

// NewIssuer makes an issuer's key, on P-256 unless RSA is asked for.
func NewIssuer(useRSA bool) ([]File, error) {
	var key crypto.Signer
	var err error
	if useRSA {
		key, err = rsa.GenerateKey(rand.Reader, rsaBits)
	} else {
		key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	}
	if err != nil {
		return nil, err
	}
	return pair("issuer", key, jwks.Encryption, "unlocks pages, for --dca-key", "give it to publishers, for --issuer")
}

func pair(role string, key crypto.Signer, use jwks.Use, privateUse, publicUse string) ([]File, error) {
	private, privateErr := keyfile.MarshalPrivate(key)
	public, publicErr := keyfile.MarshalPublic(key.Public())
	kid, kidErr := Thumbprint(key.Public())
	set, setErr := Document(use, jwks.Key{ID: kid, Public: key.Public()})
	return []File{
		{Name: role + ".pem", Purpose: "secret: " + privateUse, content: private, secret: true},
		{Name: role + ".pub.pem", Purpose: "public: " + publicUse, content: public},
		{Name: "dca-" + role + "s.json", Purpose: "public: the same key as a JWKS", content: set},
	}, errors.Join(privateErr, publicErr, kidErr, setErr)
}

// Save writes all of the files into dir or none, and never over an older one.
func Save(dir string, files []File) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	for i, file := range files {
		path, perm := filepath.Join(dir, file.Name), fs.FileMode(0o644)
		if file.secret {
			perm = 0o600
		}
		err := safefile.WriteNew(path, file.content, perm)
		if err == nil {
			continue
		}
		for _, written := range files[:i] {
			_ = os.Remove(filepath.Join(dir, written.Name))
		}
		if errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("%s exists, and published pages may depend on it: make new keys in another folder", path)
		}
		return err
	}
	return nil
}

// ReadSigningKey reads a publisher's private key.
func ReadSigningKey(path string, ask keyfile.Passphrase) (*ecdsa.PrivateKey, error) {
	key, err := keyfile.ReadPrivate(path, ask)
	if err != nil {
		return nil, err
	}
	if key, ok := key.(*ecdsa.PrivateKey); ok && key.Curve == elliptic.P256() {
		return key, nil
	}
	return nil, fmt.Errorf("%s holds %s, and a publisher signs with a P-256 key", path, keyfile.Kind(key))
}

// ParseRotationSecret reads base64 in either alphabet. As in Capsule, text that
// looks like hex is base64 too, so that both derive the same wrap keys from it.
func ParseRotationSecret(text string) ([]byte, error) {
	text = strings.Join(strings.Fields(textfile.Trim(text)), "")
	text = strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(text, "="))
	secret, err := base64.RawStdEncoding.DecodeString(text)
	if err != nil {
		return nil, errors.New("the rotation secret is not base64")
	}
	return secret, nil
}

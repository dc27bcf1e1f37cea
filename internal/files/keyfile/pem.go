package keyfile

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/keyturn/keyturn/internal/text/plain"
)

const (
	pemBegin = "-----BEGIN "
	pemEnd   = "-----END "
)

// errParameters marks the block that `openssl ecparam -genkey` puts before its key.
var errParameters = errors.New("curve parameters")

// flatPEM matches a block whose line breaks were lost or became spaces.
var flatPEM = regexp.MustCompile(`^-----BEGIN ([A-Z0-9 ]+)-----([A-Za-z0-9+/=\s]+)-----END [A-Z0-9 ]+-----$`)

func decodePEM(text string) *pem.Block {
	if block, _ := pem.Decode([]byte(text)); block != nil {
		return block
	}
	if parts := flatPEM.FindStringSubmatch(text); parts != nil {
		if der, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(parts[2]), "")); err == nil {
			return &pem.Block{Type: parts[1], Bytes: der}
		}
	}
	return nil
}

func parsePEM(text string) (found, error) {
	if strings.HasPrefix(text, pemBegin+"PGP ") {
		return found{}, errors.New("this is an OpenPGP key, which is not supported")
	}
	block := decodePEM(text)
	if block == nil {
		return found{}, errors.New("the PEM block is damaged")
	}
	var public any
	var err error
	switch block.Type {
	case "PRIVATE KEY", "EC PRIVATE KEY", "RSA PRIVATE KEY", "OPENSSH PRIVATE KEY":
		return parsePrivatePEM(block)
	case "PUBLIC KEY":
		public, err = x509.ParsePKIXPublicKey(block.Bytes)
	case "RSA PUBLIC KEY":
		public, err = x509.ParsePKCS1PublicKey(block.Bytes)
	case "CERTIFICATE":
		var certificate *x509.Certificate
		if certificate, err = x509.ParseCertificate(block.Bytes); err == nil {
			public = certificate.PublicKey
		}
	case "EC PARAMETERS":
		return found{}, errParameters
	case "ENCRYPTED PRIVATE KEY":
		return found{}, errors.New("this private key is encrypted PKCS#8, which is not supported: " +
			"decrypt it with openssl pkey -in FILE -out NEW, or use an OpenSSH key with a passphrase")
	default:
		return found{}, fmt.Errorf("a PEM block of type %.30q is not a key that can be read", block.Type)
	}
	if err != nil {
		return found{}, unreadable(block)
	}
	public, err = checkPublic(public)
	return found{public: public}, err
}

func parsePrivatePEM(block *pem.Block) (found, error) {
	encoded := pem.EncodeToMemory(block)
	private, err := ssh.ParseRawPrivateKey(encoded)
	if missing, ok := errors.AsType[*ssh.PassphraseMissingError](err); ok {
		if missing.PublicKey == nil {
			return found{locked: encoded}, nil
		}
		public, err := fromSSH(missing.PublicKey)
		return found{public: public, locked: encoded}, err
	}
	if err != nil {
		return found{}, unreadable(block)
	}
	return fromPrivate(private)
}

// unreadable stands in for the parsers' errors, which speak of ASN.1 and can
// quote what they read.
func unreadable(block *pem.Block) error {
	return fmt.Errorf("the %s block is damaged, or its key is none of Ed25519, RSA and the NIST curves "+
		"(a key on a hardware token cannot be used)", plain.Line(block.Type))
}

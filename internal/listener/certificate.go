package listener

import (
	"crypto/tls"
	"fmt"
	"sync/atomic"

	"github.com/keyturn/keyturn/internal/files/textfile"
)

// A Certificate is a TLS key pair that can be read again while serving.
type Certificate struct {
	certFile, keyFile string
	current           atomic.Pointer[tls.Certificate]
}

// LoadCertificate reads a PEM chain and its key.
func LoadCertificate(certFile, keyFile string) (*Certificate, error) {
	c := &Certificate{certFile: certFile, keyFile: keyFile}
	return c, c.Reload()
}

// Reload reads the files again. If it fails, the old pair stays in use.
func (c *Certificate) Reload() error {
	chain, err := textfile.ReadPEM(c.certFile)
	if err != nil {
		return err
	}
	key, err := textfile.ReadPEM(c.keyFile)
	if err != nil {
		return err
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return fmt.Errorf("%s and %s: %w", c.certFile, c.keyFile, err)
	}
	c.current.Store(&pair)
	return nil
}

func (c *Certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	return c.current.Load(), nil
}

// Package certfile reads a TLS certificate and its key, and reads them again when they are renewed.
package certfile

import (
	"crypto/tls"
	"fmt"
	"sync/atomic"

	"github.com/keyturn/keyturn/internal/files/textfile"
)

// A Pair is a certificate chain and its private key.
type Pair struct {
	certFile, keyFile string
	current           atomic.Pointer[tls.Certificate]
}

// Load reads a PEM chain and its key.
func Load(certFile, keyFile string) (*Pair, error) {
	c := &Pair{certFile: certFile, keyFile: keyFile}
	return c, c.Reload()
}

// Reload reads the files again. If it fails, the old pair stays in use.
func (c *Pair) Reload() error {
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

// ForServer is a [tls.Config.GetCertificate].
func (c *Pair) ForServer(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	return c.current.Load(), nil
}

// ForClient is a [tls.Config.GetClientCertificate]. A client connects seldom, so
// it reads the files again each time, and a renewed pair needs no signal.
func (c *Pair) ForClient(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
	_ = c.Reload() // While a renewal is half written, the old pair stays in use.
	return c.current.Load(), nil
}

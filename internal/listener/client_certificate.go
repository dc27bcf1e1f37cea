package listener

import "crypto/tls"

// ForClient is a [tls.Config.GetClientCertificate]. A client connects seldom, so
// it reads the files again each time, and a renewed pair needs no signal.
func (c *Certificate) ForClient(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
	_ = c.Reload() // while a renewal is half written, the old pair serves
	return c.current.Load(), nil
}

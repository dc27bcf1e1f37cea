package etcdtest

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/keyturn/keyturn/internal/testkit/must"
)

// Certs names PEM files: an authority, and a certificate from it that serves
// both the member and its clients.
type Certs struct{ CA, Cert, Key string }

// TLS makes the member serve https, and demand a client certificate.
func TLS(m *Member) {
	m.Certs = Certs{CA: filepath.Join(m.dir, "ca.pem"), Cert: filepath.Join(m.dir, "cert.pem"), Key: filepath.Join(m.dir, "key.pem")}
	caKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	m.check(err)
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	m.check(err)
	from, until := time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	self := &x509.Certificate{
		Subject: pkix.Name{CommonName: "test authority"}, NotBefore: from, NotAfter: until,
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	caDER, err := x509.CreateCertificate(rand.Reader, self, self, caKey.Public(), caKey)
	m.check(err)
	ca, err := x509.ParseCertificate(caDER)
	m.check(err)
	certDER, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{
		Subject: pkix.Name{CommonName: "test"}, NotBefore: from, NotAfter: until, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}, ca, key.Public(), caKey)
	m.check(err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	m.check(err)
	for path, block := range map[string]*pem.Block{
		m.Certs.CA:   {Type: "CERTIFICATE", Bytes: caDER},
		m.Certs.Cert: {Type: "CERTIFICATE", Bytes: certDER},
		m.Certs.Key:  {Type: "PRIVATE KEY", Bytes: keyDER},
	} {
		m.check(os.WriteFile(path, pem.EncodeToMemory(block), 0o600))
	}

	m.tls = &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{{Certificate: [][]byte{certDER}, PrivateKey: key}}}
	m.tls.RootCAs.AddCert(ca)
	m.settings["listen-client-urls"], m.settings["advertise-client-urls"] = "https://127.0.0.1:0", m.URL()
	m.settings["client-transport-security"] = map[string]any{
		"cert-file": m.Certs.Cert, "key-file": m.Certs.Key, "trusted-ca-file": m.Certs.CA, "client-cert-auth": true,
	}
}

// ClientTLS returns what a client needs to reach a member with the option [TLS].
func (m *Member) ClientTLS() *tls.Config { return m.tls.Clone() }

// RequireUser turns authentication on, with one user who may use one prefix.
func (m *Member) RequireUser(name, password, prefix string) {
	m.t.Helper()
	client := m.dial()
	defer client.Close()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	for user, password := range map[string]string{"root": rand.Text(), name: password} {
		must.Get(client.UserAdd(ctx, user, password))
		must.Get(client.RoleAdd(ctx, user))
		must.Get(client.UserGrantRole(ctx, user, user))
	}
	must.Get(client.RoleGrantPermission(ctx, name, prefix, clientv3.GetPrefixRangeEnd(prefix), clientv3.PermissionType(clientv3.PermReadWrite)))
	must.Get(client.AuthEnable(ctx))
}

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
	caKey := must.Get(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	key := must.Get(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	from, until := time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	self := &x509.Certificate{
		Subject: pkix.Name{CommonName: "test authority"}, NotBefore: from, NotAfter: until,
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	caDER := must.Get(x509.CreateCertificate(rand.Reader, self, self, caKey.Public(), caKey))
	ca := must.Get(x509.ParseCertificate(caDER))
	leaf := &x509.Certificate{
		Subject: pkix.Name{CommonName: "test"}, NotBefore: from, NotAfter: until,
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, KeyUsage: x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	certDER := must.Get(x509.CreateCertificate(rand.Reader, leaf, ca, key.Public(), caKey))
	save := func(name, kind string, der []byte) string {
		path := filepath.Join(m.dir, name)
		must.Succeed(m.t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	m.Certs.CA, m.Certs.Cert = save("ca.pem", "CERTIFICATE", caDER), save("cert.pem", "CERTIFICATE", certDER)
	m.Certs.Key = save("key.pem", "PRIVATE KEY", must.Get(x509.MarshalPKCS8PrivateKey(key)))

	pair := tls.Certificate{Certificate: [][]byte{certDER}, PrivateKey: key}
	m.tls = &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{pair}}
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
	client := m.Client()
	ctx, cancel := context.WithTimeout(context.Background(), maxWait)
	defer cancel()
	for user, password := range map[string]string{"root": rand.Text(), name: password} {
		must.Get(client.UserAdd(ctx, user, password))
		must.Get(client.RoleAdd(ctx, user))
		must.Get(client.UserGrantRole(ctx, user, user))
	}
	readWrite := clientv3.PermissionType(clientv3.PermReadWrite)
	must.Get(client.RoleGrantPermission(ctx, name, prefix, clientv3.GetPrefixRangeEnd(prefix), readWrite))
	must.Get(client.AuthEnable(ctx))
}

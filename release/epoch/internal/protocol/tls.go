package protocol

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"time"
)

// ALPN names the protocol.
const ALPN = "cdn/keys/v1"

// ErrWrongServer means that the server's node id is not the pinned one.
var ErrWrongServer = errors.New("the server's node id is not the expected one")

// ServerTLS admits any client that has a node id.
func ServerTLS(key ed25519.PrivateKey) (*tls.Config, error) {
	return baseTLS(key, func(state tls.ConnectionState) error {
		_, err := Peer(state)
		return err
	})
}

// ClientTLS admits only the server with that node id.
func ClientTLS(key ed25519.PrivateKey, server ed25519.PublicKey) (*tls.Config, error) {
	return baseTLS(key, func(state tls.ConnectionState) error {
		if id, err := Peer(state); err != nil || !id.Equal(server) {
			return ErrWrongServer
		}
		return nil
	})
}

// Peer returns the node id of the other end.
func Peer(state tls.ConnectionState) (ed25519.PublicKey, error) {
	if len(state.PeerCertificates) == 1 {
		if id, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey); ok {
			return id, nil
		}
	}
	return nil, errors.New("the peer must present one certificate, with an Ed25519 key")
}

// baseTLS makes this end known by its Ed25519 public key, its node id. Go's TLS has no raw public keys
// (RFC 7250), so the key travels in a self-signed certificate. Nothing else in that certificate is
// read: the handshake itself proves that the peer holds the private key.
func baseTLS(key ed25519.PrivateKey, verify func(tls.ConnectionState) error) (*tls.Config, error) {
	template := &x509.Certificate{
		NotBefore: time.Unix(0, 0),
		NotAfter:  time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC), // RFC 5280: no expiry
		KeyUsage:  x509.KeyUsageDigitalSignature,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		NextProtos:   []string{ALPN},
		Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}},
		// Neither end has a certificate chain: verify checks the peer's key.
		ClientAuth:         tls.RequireAnyClientCert,
		InsecureSkipVerify: true,
		VerifyConnection:   verify,
		// Without tickets there is no resumption, and so no 0-RTT to replay.
		SessionTicketsDisabled: true,
	}, nil
}

package textfile

import (
	"crypto/x509"
	"fmt"
	"strings"
)

// ReadPEM returns the file at path without the indentation that encoding/pem refuses.
func ReadPEM(path string) ([]byte, error) {
	text, err := Read(path)
	var clean []byte
	for line := range strings.Lines(text) {
		clean = append(append(clean, Trim(line)...), '\n')
	}
	return clean, err
}

// ReadAuthorities returns the certificates in a PEM file, as the roots to trust.
func ReadAuthorities(path string) (*x509.CertPool, error) {
	certificates, err := ReadPEM(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(certificates) {
		return nil, fmt.Errorf("%s: holds no PEM certificate", path)
	}
	return pool, nil
}

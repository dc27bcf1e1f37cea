package doctor

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/storage/journal"
	"github.com/keyturn/keyturn/internal/storage/room"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

const day = 24 * time.Hour

func (e *exam) want(t *testing.T, verdict Verdict, text string) {
	t.Helper()
	matches := func(f Finding) bool { return f.Verdict == verdict && strings.Contains(f.Cause, text) }
	failed := func(f Finding) bool { return f.Verdict == Failed }
	if !slices.ContainsFunc(e.findings, matches) || slices.ContainsFunc(e.findings, failed) != (verdict == Failed) {
		t.Errorf("want %s with %q, got %+v", verdict, text, e.findings)
	}
}

type issued struct {
	*x509.Certificate
	key ed25519.PrivateKey
}

// issue makes a certificate of 90 days that has left to run. Without an issuer it signs itself.
func issue(issuer *issued, name string, left time.Duration, hosts ...string) *issued {
	_, key, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: hosts, IsCA: len(hosts) == 0, BasicConstraintsValid: true,
		NotBefore: time.Now().Add(left - 90*day), NotAfter: time.Now().Add(left),
	}
	if issuer == nil {
		issuer = &issued{template, key}
	}
	der := must.Get(x509.CreateCertificate(rand.Reader, template, issuer.Certificate, key.Public(), issuer.key))
	return &issued{must.Get(x509.ParseCertificate(der)), key}
}

func TestCertificates(t *testing.T) {
	const host = "keys.example.com"
	root := issue(nil, "root", 80*day)
	middle, expired := issue(root, "middle", 80*day), issue(root, "expired", -day)
	leaf := issue(middle, "leaf", 60*day, host)
	examine := func(listen string, key *issued, chain ...*issued) *exam {
		e := &exam{Deployment: Deployment{Listen: listen, Hint: func(error) string { return "" }}}
		e.CertFile = filepath.Join(t.TempDir(), "both.pem")
		private := must.Get(x509.MarshalPKCS8PrivateKey(key.key))
		text := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})
		for _, certificate := range chain {
			text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Raw})...)
		}
		must.Succeed(t, os.WriteFile(e.CertFile, text, 0o600))
		e.KeyFile = e.CertFile
		e.examineCertificate()
		return e
	}
	serve := func(chain ...*issued) *exam { return examine(":443", chain[0], chain...) }
	serve(leaf, middle).want(t, OK, "60 days left")
	serve(leaf, middle).want(t, Warning, `the issuer "CN=root"`)
	serve(leaf).want(t, Warning, `the issuer "CN=middle"`)
	serve(leaf, root).want(t, Failed, "chain is broken")
	serve(issue(expired, "leaf", 60*day, host), expired).want(t, Failed, "expired")
	serve(issue(root, "leaf", 5*day, host)).want(t, Warning, "expires in 5 days")
	serve(issue(root, "leaf", -day, host)).want(t, Failed, "expired at")
	serve(issue(root, "leaf", 91*day, host)).want(t, Failed, "not valid before")
	serve(issue(root, host, 60*day)).want(t, Failed, "names no host")
	examine(":443", middle, leaf, middle).want(t, Failed, "does not match")
	examine("other.example.com:443", leaf, leaf).want(t, Warning, "listens on other.example.com")
}

func TestSpace(t *testing.T) {
	const gib = 1 << 30
	examine := func(v room.Volume, store int64) *exam {
		e := new(exam)
		e.examineVolume("data", v, store)
		return e
	}
	examine(room.Volume{Free: 5 * gib, Total: 10 * gib}, gib).want(t, OK, "5.0 GiB free of 10 GiB")
	examine(room.Volume{Free: 5 * gib, Total: 10 * gib}, 3*gib).want(t, Warning, "getting low")
	examine(room.Volume{Free: 5 * gib, Total: 100 * gib}, gib).want(t, Warning, "getting low")
	examine(room.Volume{Free: 5 * gib, Total: 10 * gib}, 5*gib).want(t, Failed, "snapshot or a rotation")
	examine(room.Volume{Free: 1 << 20, Total: 10 * gib}, 0).want(t, Failed, "will soon fail")
	examine(room.Volume{Free: gib, Total: gib, Unwritable: errors.New("read-only")}, 0).want(t, Failed, "read-only")
	for room, verdict := range map[int64]Verdict{-1: Failed, gib: Warning, 3 * gib: OK} {
		e := &exam{storeBytes: gib}
		e.examineEtcdRoom(room, true)
		e.want(t, verdict, "etcd")
	}
}

func TestAKeyThatDoesNotLoadFailsTheRestore(t *testing.T) {
	name := keys.Name("shop:a")
	state := journal.State{Records: map[string]*escrow.Record{name: escrow.NewRecord(name, []byte{2, 200}, time.Now())}}
	if _, err := loadKeys(t.Context(), &state); err == nil || !strings.Contains(err.Error(), "shop:a") {
		t.Errorf("got %v", err)
	}
}

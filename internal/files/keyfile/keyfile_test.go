package keyfile_test

import (
	"bytes"
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/crypto/ssh"
	"golang.org/x/text/encoding/unicode"

	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

// The keys of RFC 8032, section 7.1, tests 1 and 2.
const (
	aliceDID = "did:key:z6MktwupdmLXVVqTzCw4i46r4uGyosGXRnR3XjN4Zq7oMMsw"
	bobDID   = "did:key:z6MkiaMbhXHNA4eJVCCj8dbzKzTgYDKf6crKgHVHid1F1WCT"
)

var (
	alice = ed25519.NewKeyFromSeed(must.Get(hex.DecodeString(
		"9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60")))
	bob = ed25519.NewKeyFromSeed(must.Get(hex.DecodeString(
		"4ccd089b28ff96da9db6c346ec114e0f5b8a319f35aba624da8cf6ed4fb8a6fb")))
	p256   = must.Get(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	rsaKey = must.Get(rsa.GenerateKey(rand.Reader, 2048))
)

func save(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "key")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func block(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}
func pkcs8(key any) string { return block("PRIVATE KEY", must.Get(x509.MarshalPKCS8PrivateKey(key))) }
func spki(key any) string  { return string(must.Get(keyfile.MarshalPublic(key))) }
func jwk(key any) string   { return string(must.Get(jose.JSONWebKey{Key: key}.MarshalJSON())) }
func openSSH(key any) string {
	return string(pem.EncodeToMemory(must.Get(ssh.MarshalPrivateKey(key, "me@host"))))
}
func sshLine(key any) string {
	return strings.TrimSpace(string(ssh.MarshalAuthorizedKey(must.Get(ssh.NewPublicKey(key)))))
}

// savedForms returns text as editors, shells and variables leave it.
func savedForms(text string) map[string]string {
	forms := map[string]string{
		"as written": text,
		"BOM, CRLF":  "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"),
		"UTF-16":     must.Get(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)),
		"indented":   "\n  " + strings.ReplaceAll(text, "\n", " \u00a0\n\t"),
		"unended":    strings.TrimSpace(text),
	}
	if strings.HasPrefix(text, "-----") && strings.Count(text, "BEGIN") == 1 {
		forms["escaped"] = strings.ReplaceAll(text, "\n", `\n`)
		forms["one line"] = strings.ReplaceAll(text, "\n", " ")
	}
	return forms
}

func TestEveryFormatInEverySavedForm(t *testing.T) {
	sec1 := block("EC PRIVATE KEY", must.Get(x509.MarshalECPrivateKey(p256)))
	for _, c := range []struct {
		key             crypto.Signer
		private, public []string
	}{
		{alice, []string{string(must.Get(keyfile.MarshalIdentity(alice))), `{"keys":[` + jwk(alice) + `]}`},
			[]string{aliceDID}},
		{p256, []string{sec1, block("EC PARAMETERS", []byte{6}) + sec1,
			"Bag Attributes\n  friendlyName: x\n" + sec1 + spki(p256.Public())}, nil},
		{rsaKey, []string{block("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey))},
			[]string{block("RSA PUBLIC KEY", x509.MarshalPKCS1PublicKey(&rsaKey.PublicKey))}},
	} {
		public, template := c.key.Public(), &x509.Certificate{SerialNumber: big.NewInt(1)}
		certificate := block("CERTIFICATE",
			must.Get(x509.CreateCertificate(rand.Reader, template, template, public, c.key)))
		for i, text := range append(c.private, pkcs8(c.key), openSSH(c.key), jwk(c.key)) {
			for form, saved := range savedForms(text) {
				got, err := keyfile.ReadPrivate(save(t, saved), nil)
				if err != nil || !c.key.(interface{ Equal(crypto.PrivateKey) bool }).Equal(got) {
					t.Errorf("%s, private format %d, %s: %v", keyfile.Kind(c.key), i, form, err)
				}
			}
			if _, err := keyfile.ParsePublic(text); !errors.Is(err, keyfile.ErrPrivate) {
				t.Errorf("%s, private format %d, read as public: %v", keyfile.Kind(c.key), i, err)
			}
		}
		for i, text := range append(c.public, spki(public), sshLine(public)+" me@host\n", jwk(public), certificate) {
			for form, saved := range savedForms(text) {
				got, err := keyfile.ParsePublic(saved)
				if err != nil || !public.(interface{ Equal(crypto.PublicKey) bool }).Equal(got) {
					t.Errorf("%s, public format %d, %s: %v", keyfile.Kind(c.key), i, form, err)
				}
			}
			if _, err := keyfile.ReadPrivate(save(t, text), nil); !errors.Is(err, keyfile.ErrPublic) {
				t.Errorf("%s, public format %d, read as private: %v", keyfile.Kind(c.key), i, err)
			}
		}
	}
}

func TestPassphrase(t *testing.T) {
	path := save(t,
		string(pem.EncodeToMemory(must.Get(ssh.MarshalPrivateKeyWithPassphrase(alice, "", []byte("open sesame"))))))
	if did, err := keyfile.ReadDID(path); did != aliceDID {
		t.Errorf("without a passphrase the DID is %q, %v", did, err)
	}
	if _, err := keyfile.ReadIdentity(path, nil); err == nil || !strings.Contains(err.Error(), "has a passphrase") {
		t.Errorf("with nobody to ask: %v", err)
	}
	for _, wrong := range []string{"", "open barley"} {
		_, err := keyfile.ReadIdentity(path, func(string) ([]byte, error) { return []byte(wrong), nil })
		if !errors.Is(err, keyfile.ErrWrongPassphrase) {
			t.Errorf("passphrase %q: %v", wrong, err)
		}
	}
	t.Setenv(keyfile.PassphraseVariable, "open sesame")
	if got, err := keyfile.ReadIdentity(path, keyfile.Prompt); err != nil || !alice.Equal(got) {
		t.Errorf("with the passphrase: %v", err)
	}
}

func TestReadIdentityNamesTheFault(t *testing.T) {
	mismatched := slices.Concat(alice[:32], bob[32:])
	lockedP256 := string(pem.EncodeToMemory(must.Get(ssh.MarshalPrivateKeyWithPassphrase(p256, "", []byte("x")))))
	for text, says := range map[string]string{
		"":                        "no key found",
		"0\x2e\x02\x01\x00\xff":   "DER",
		"hello":                   "not a key",
		pkcs8(p256):               "a P-256 key, and an Ed25519 key is needed",
		lockedP256:                "a P-256 key, and an Ed25519 key is needed",
		openSSH(rsaKey):           "an RSA key, and an Ed25519 key is needed",
		sshLine(alice.Public()):   "this is a public key",
		pkcs8(alice) + pkcs8(bob): "found 2",
		pkcs8(alice)[:60]:         "cut short",
		jwk(alice)[:60]:           "cut short",
		openSSH(mismatched):       "halves do not match",
		pkcs8(must.Get(ecdh.X25519().GenerateKey(rand.Reader))): "an X25519 key",
		strings.Replace(jwk(alice), "Ed25519", "X25519", 1):     `the curve "X25519"`,
		block("PRIVATE KEY", alice[:20]):                        "damaged",
		block("ENCRYPTED PRIVATE KEY", alice):                   "openssl pkey",
		"PuTTY-User-Key-File-3: ssh-ed25519\n":                  "puttygen",
		`{"kty":"oct","k":"AAAA"}`:                              "shared secret",
	} {
		_, err := keyfile.ReadIdentity(save(t, text),
			func(string) ([]byte, error) { return nil, errors.New("asked in vain") })
		if err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want %q", err, says)
		}
	}
}

func TestRecipients(t *testing.T) {
	list := "# the team\n\n" + aliceDID + "  # Alice, was " + bobDID + "\n" +
		`no-pty,from="a b" ` + sshLine(bob.Public()) + " bob@laptop\n" + aliceDID + "#key-1\n"
	cases := [][]string{
		{aliceDID + "#" + aliceDID[8:], " " + sshLine(bob.Public()) + " bob\r\n", aliceDID},
		{save(t, spki(alice.Public())+spki(bob.Public()))},
		{save(t, `{"keys":[`+jwk(alice.Public())+","+jwk(bob.Public())+"]}")},
		{list},
	}
	for _, saved := range savedForms(list) {
		cases = append(cases, []string{save(t, saved)})
	}
	for _, values := range cases {
		if got, err := keyfile.Recipients(values); !slices.Equal(got, []string{aliceDID, bobDID}) {
			t.Errorf("%q: got %v, %v", values, got, err)
		}
	}
}

func TestRecipientsNameTheFault(t *testing.T) {
	for value, says := range map[string]string{
		"":                         "empty",
		"did:web:example.com":      "did:web is not supported",
		aliceDID[:50]:              "cut short",
		aliceDID + "," + bobDID:    "two keys on one line",
		aliceDID + " " + bobDID:    "two keys on one line",
		"ssh-ed25519":              "quoted as one argument",
		sshLine(bob.Public())[:50]: "cut short",
		sshLine(rsaKey.Public()):   "an RSA key",
		"age1qqqqqqqq":             "an age recipient",
		strings.Repeat("folder/", 9) + "team.txt": "folder/team.txt: ",
		"teem.txt":                                                  "teem.txt: ",
		save(t, "# nobody yet\n"):                                   "no key found",
		save(t, aliceDID+"\nbob\n"):                                 "line 2: not a key",
		save(t, aliceDID+"\n\n"+sshLine(p256.Public())):             "line 3: this is a P-256 key",
		save(t, sshLine(alice.Public())+" a"+sshLine(bob.Public())): "two keys on one line",
		sshLine(ed25519.PublicKey(make([]byte, 32))):                "small order",
	} {
		if _, err := keyfile.Recipients([]string{bobDID, value}); err == nil || !strings.Contains(err.Error(), says) ||
			!strings.HasPrefix(err.Error(), "recipient 2: ") {
			t.Errorf("%.30q: got %v, want %q", value, err, says)
		}
	}
}

func TestNoErrorRepeatsAPrivateKey(t *testing.T) {
	recognised := []string{pkcs8(alice), openSSH(alice), jwk(alice), pkcs8(rsaKey),
		bobDID + "\n" + pkcs8(alice), pkcs8(alice)[:90]}
	bare := []string{
		hex.EncodeToString(alice.Seed()), base64.RawURLEncoding.EncodeToString(alice.Seed()),
		"/" + base64.RawStdEncoding.EncodeToString(alice.Seed())[1:],
		strings.Split(pkcs8(alice), "\n")[1], "AGE-SECRET-KEY-1" + strings.Repeat("QZ", 29),
		jwk(alice)[:len(jwk(alice))-1],
	}
	for i, secret := range slices.Concat(recognised, bare) {
		_, asValue := keyfile.Recipients([]string{secret})
		_, inFile := keyfile.Recipients([]string{save(t, secret)})
		_, asPath := keyfile.ReadIdentity(secret, nil)
		if i < len(recognised) && (!errors.Is(asValue, keyfile.ErrPrivate) || !errors.Is(inFile, keyfile.ErrPrivate)) {
			t.Errorf("secret %d is not called private: %v; %v", i, asValue, inFile)
		}
		for _, err := range []error{asValue, inFile, asPath} {
			if err == nil {
				t.Fatalf("secret %d was accepted", i)
			}
			for piece := range slices.Chunk([]byte(secret), 12) {
				if len(piece) == 12 && bytes.Contains([]byte(err.Error()), piece) {
					t.Errorf("secret %d is repeated: %v", i, err)
				}
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{pkcs8(alice), openSSH(alice), jwk(alice), jwk(p256),
		spki(bob.Public()), sshLine(bob.Public()), aliceDID} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		private, privateErr := keyfile.ReadPrivate(save(t, text), nil)
		public, publicErr := keyfile.ParsePublic(text)
		if (private == nil) == (privateErr == nil) || (public == nil) == (publicErr == nil) ||
			(private != nil && public != nil) {
			t.Fatalf("private: %T, %v; public: %T, %v", private, privateErr, public, publicErr)
		}
	})
}

package keyfile_test

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"filippo.io/age"
	"filippo.io/age/armor"
	"filippo.io/age/plugin"

	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

var (
	classic       = must.Get(age.GenerateX25519Identity())
	classicPublic = classic.Recipient().String()
	hybrid        = must.Get(age.GenerateHybridIdentity())
	hybridPublic  = hybrid.Recipient().String()
	token         = plugin.EncodeIdentity("toy", []byte("slot 1"))
	tokenPublic   = plugin.EncodeRecipient("toy", []byte("public 1"))
)

func ageRecipientsIn(path, passphrase string) (recipients []string, err error) {
	identity, err := keyfile.ReadAnyIdentity(path, func(string) ([]byte, error) { return []byte(passphrase), nil }, nil)
	for _, one := range identity.Age {
		recipients = append(recipients, one.Recipient)
	}
	return recipients, err
}

func TestAgeIdentityFiles(t *testing.T) {
	// A native identity's comment is not trusted, and is not taken for the next identity's.
	text := "\ufeff# public key: " + tokenPublic + "\r\n" + classic.String() + " \r\n\r\n" +
		strings.ToLower(hybrid.String()) + "\r\n#    Recipient: " + tokenPublic + "\r\n" + token
	got, err := ageRecipientsIn(save(t, text), "")
	if !slices.Equal(got, []string{classicPublic, hybridPublic, tokenPublic}) {
		t.Errorf("got %.70q, %v", got, err)
	}
	for text, says := range map[string]string{
		classic.String()[:70]:                             "line 1: the age identity is damaged",
		"# recipient: " + tokenPublic + "\n" + token[:30]: "line 2: the age identity is damaged",
		"# recipient: age1toy1qq\n" + token:               "the comment above it",
		classic.String() + "\n" + token:                   "line 2: a plugin's identity does not reveal",
		hybridPublic:                                      "this is a public key",
	} {
		if _, err := ageRecipientsIn(save(t, text), ""); err == nil || !strings.Contains(err.Error(), says) ||
			strings.Contains(err.Error(), classic.String()[20:40]) {
			t.Errorf("got %v, want %q", err, says)
		}
	}
}

func TestAnAgeIdentityFileWithAPassphrase(t *testing.T) {
	lock := must.Get(age.NewScryptRecipient("correct horse"))
	lock.SetWorkFactor(2)
	binary := must.Get(io.ReadAll(must.Get(age.EncryptReader(strings.NewReader(classic.String()), lock))))
	var armored bytes.Buffer
	writer := armor.NewWriter(&armored)
	must.Get(writer.Write(binary))
	must.Succeed(t, writer.Close())
	for _, text := range []string{string(binary), "\ufeff" + strings.ReplaceAll(armored.String(), "\n", "\r\n")} {
		if got, err := ageRecipientsIn(save(t, text), "correct horse"); !slices.Equal(got, []string{classicPublic}) {
			t.Errorf("got %q, %v", got, err)
		}
		if _, err := ageRecipientsIn(save(t, text), "wrong"); !errors.Is(err, keyfile.ErrWrongPassphrase) {
			t.Errorf("got %v", err)
		}
	}
}

func TestAgeRecipientsMixWithOthers(t *testing.T) {
	file := save(t, "# team\n"+hybridPublic+"\n"+sshLine(bob.Public())+"\n"+classicPublic+"  # carol\n")
	got, err := keyfile.Recipients([]string{classicPublic, file, tokenPublic})
	if !slices.Equal(got, []string{classicPublic, hybridPublic, bobDID, tokenPublic}) {
		t.Errorf("got %.70q, %v", got, err)
	}
	for _, first := range []string{aliceDID + " ", sshLine(bob.Public()) + " bob", classicPublic + ","} {
		if got, err := keyfile.Recipients([]string{save(t, first+hybridPublic)}); err == nil {
			t.Errorf("two on a line gave %.70q", got)
		}
	}
	for _, secret := range []string{classic.String(), hybrid.String(), token, save(t, "# a\n"+classic.String())} {
		if _, err := keyfile.Recipients([]string{secret}); !errors.Is(err, keyfile.ErrPrivate) {
			t.Errorf("got %v", err)
		}
	}
	if key, err := keyfile.ParsePublic(classicPublic); err == nil {
		t.Errorf("got a %T to verify signatures with", key)
	}
}

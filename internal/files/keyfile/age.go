package keyfile

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"filippo.io/age"
	"filippo.io/age/armor"
	"filippo.io/age/plugin"

	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/records/ageid"
	"github.com/keyturn/keyturn/internal/records/agewrap"
	"github.com/keyturn/keyturn/internal/text/plain"
	"github.com/keyturn/keyturn/internal/text/redact"
)

// An Identity is what an identity file holds: one Ed25519 key, or age identities.
type Identity struct {
	redact.Always
	Ed25519 ed25519.PrivateKey
	Age     []AgeIdentity
}

// An AgeIdentity is an age identity and one of its recipients.
type AgeIdentity struct {
	Identity  age.Identity
	Recipient string
}

// An ageRecipient is a checked age recipient, or the name of one.
type ageRecipient string

var (
	ageIdentityLine = regexp.MustCompile(`(?im)^\W*AGE-(SECRET-KEY|PLUGIN)-\S*1\w{6,}\W*$`)
	// Plugins write one of these above an identity.
	recipientComment = regexp.MustCompile(`^#\s*(?i:public key|recipient)[^:]*:\s*(age1\S+)$`)
)

// ReadAnyIdentity is like [ReadIdentity], and also reads an age identity file, which may be encrypted with a
// passphrase. Its plugins will talk to the user through ui.
func ReadAnyIdentity(path string, ask Passphrase, ui *plugin.ClientUI) (identity Identity, err error) {
	if err := checkIdentityPath(path); err != nil {
		return identity, err
	}
	// The file is read once, since it may be a pipe.
	data, err := textfile.ReadBytes(path)
	if err != nil {
		return identity, readFailure(path, err)
	}
	if data, err = unlockAge(data, path, ask); err != nil {
		return identity, fmt.Errorf("%s: %w", plain.Line(path), err)
	}
	defer clear(data)
	text, err := textfile.DecodeASCII(data)
	if err != nil {
		return identity, readFailure(path, fmt.Errorf("%s: %w", plain.Line(path), err))
	}
	if ageIdentityLine.MatchString(text) {
		identity.Age, err = parseAgeIdentities(text, ui)
	} else {
		identity.Ed25519, err = parseIdentity(text, path, ask)
	}
	if err != nil {
		return Identity{}, fmt.Errorf("%s: %w", plain.Line(path), err)
	}
	return identity, nil
}

// unlockAge decrypts what age -p wrote, and returns anything else as it is.
func unlockAge(data []byte, name string, ask Passphrase) ([]byte, error) {
	var file io.Reader = bytes.NewReader(data)
	if text, _ := textfile.DecodeASCII(data); strings.HasPrefix(textfile.Trim(text), armor.Header) {
		file = armor.NewReader(strings.NewReader(textfile.Trim(text)))
	} else if !bytes.HasPrefix(data, []byte("age-encryption.org/")) {
		return data, nil
	}
	decrypted, err := age.Decrypt(file, askingIdentity(func() ([]byte, error) { return ask(name) }))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(decrypted)
}

// An askingIdentity asks for a passphrase only once the file is known to have one.
type askingIdentity func() ([]byte, error)

func (ask askingIdentity) Unwrap(stanzas []*age.Stanza) ([]byte, error) {
	if len(stanzas) != 1 || stanzas[0].Type != "scrypt" {
		return nil, errors.New("this file is encrypted to an age recipient: give <(age -d -i KEY FILE)")
	}
	passphrase, err := ask()
	if err != nil {
		return nil, err
	}
	defer clear(passphrase)
	identity, err := age.NewScryptIdentity(string(passphrase))
	if err != nil {
		return nil, ErrWrongPassphrase
	}
	fileKey, err := identity.Unwrap(stanzas)
	if errors.Is(err, age.ErrIncorrectIdentity) {
		return nil, ErrWrongPassphrase
	}
	return fileKey, err
}

// parseAgeIdentities gives a plugin's identity once for each recipient in the comments above it.
func parseAgeIdentities(text string, ui *plugin.ClientUI) (identities []AgeIdentity, err error) {
	var above []string
	for i, line := range strings.Split(text, "\n") {
		line = textfile.Trim(line)
		if match := recipientComment.FindStringSubmatch(line); match != nil {
			above = append(above, match[1])
		}
		if line == "" || line[0] == '#' {
			continue
		}
		more, err := parseAgeIdentity(strings.ToUpper(line), above, ui)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		identities, above = append(identities, more...), nil
	}
	if len(identities) == 0 {
		return nil, errors.New("no key found in it")
	}
	return identities, nil
}

func parseAgeIdentity(line string, recipients []string, ui *plugin.ClientUI) (identities []AgeIdentity, err error) {
	if !strings.HasPrefix(line, "AGE-PLUGIN-") {
		native, err := ageid.Parse([]byte(line))
		if err != nil && strings.HasPrefix(line, "AGE-SECRET-KEY-") {
			err = errDamagedAgeIdentity
		}
		return []AgeIdentity{{native.Identity, native.Recipient}}, err
	}
	identity, err := plugin.NewIdentity(line, ui)
	if err != nil {
		return nil, errDamagedAgeIdentity
	}
	if len(recipients) == 0 {
		return nil, errors.New("a plugin's identity does not reveal its recipient: " +
			"put the line \"# recipient: age1…\" above it")
	}
	for _, recipient := range recipients {
		if _, err := agewrap.Name(recipient); err != nil {
			return nil, fmt.Errorf("the comment above it: %w", err)
		}
		identities = append(identities, AgeIdentity{identity, recipient})
	}
	return identities, nil
}

var errDamagedAgeIdentity = errors.New("the age identity is damaged or cut short")

// parseAgeRecipient reads a line whose spaces are single. It may end in a comment.
func parseAgeRecipient(line string) (found, error) {
	text, _, _ := strings.Cut(line, " #")
	if strings.ContainsAny(text, " ,;") {
		return found{}, errors.New("more follows an age recipient: give each its own line, or its own flag, " +
			"and start a comment with #")
	}
	_, err := agewrap.Name(text)
	return found{public: ageRecipient(text)}, err
}

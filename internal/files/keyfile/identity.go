package keyfile

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/records/agewrap"
)

// ReadIdentity is like [ReadPrivate], and accepts only Ed25519.
func ReadIdentity(path string, ask Passphrase) (ed25519.PrivateKey, error) {
	if err := checkIdentityPath(path); err != nil {
		return nil, err
	}
	return readWith(path, func(text string) (ed25519.PrivateKey, error) { return parseIdentity(text, path, ask) })
}

func checkIdentityPath(path string) error {
	if hasDIDScheme(path) {
		return fmt.Errorf("a DID was given in place of an identity file: %w", ErrPublic)
	} else if isAgeRecipient(path) {
		return fmt.Errorf("an age recipient was given in place of an identity file: %w", ErrPublic)
	}
	return nil
}

func isAgeRecipient(text string) bool {
	_, err := agewrap.Name(text)
	return err == nil
}

func parseIdentity(text, path string, ask Passphrase) (ed25519.PrivateKey, error) {
	key, err := findPrivate(text)
	if err != nil {
		return nil, err
	}
	// Nobody should type a passphrase for a key that will then be refused.
	if _, err := key.did(); err != nil {
		return nil, err
	}
	signer, err := key.open(path, ask)
	if err != nil {
		return nil, err
	}
	identity, ok := signer.(ed25519.PrivateKey)
	if !ok || !identity.Public().(ed25519.PublicKey).Equal(key.public) {
		return nil, errHalvesDiffer
	}
	return identity, nil
}

// MarshalIdentity returns the text of an identity file: PKCS#8 PEM under a
// comment that gives the DID.
func MarshalIdentity(identity ed25519.PrivateKey) ([]byte, error) {
	block, err := MarshalPrivate(identity)
	if err != nil {
		return nil, err
	}
	did := bridge.DID(identity.Public().(ed25519.PublicKey))
	const heading = "# A keyturn identity. Keep this file secret, and share only its DID:"
	return fmt.Appendf(nil, "%s\n# %s\n%s", heading, did, block), nil
}

// ReadDID returns the DID of the one Ed25519 key in a file, private or public.
// It needs no passphrase, since OpenSSH keeps the public half in the clear.
// For an age identity file it returns the recipients instead, one a line.
func ReadDID(path string) (string, error) {
	return readWith(path, func(text string) (string, error) {
		if ageIdentityLine.MatchString(text) {
			identities, err := parseAgeIdentities(text, nil)
			var recipients []string
			for _, identity := range identities {
				recipients = append(recipients, identity.Recipient)
			}
			return strings.Join(recipients, "\n"), err
		}
		key, err := findPrivate(text)
		if errors.Is(err, ErrPublic) {
			key.public, err = ParsePublic(text)
		}
		if err != nil {
			return "", err
		}
		return key.did()
	})
}

// Recipients returns the DIDs and age recipients that values name, in order and each once. A value
// is one of those, an ssh-ed25519 line, or the path of a file of public keys in which
// empty lines and # comments are ignored. A private key is [ErrPrivate].
func Recipients(values []string) ([]string, error) {
	var dids []string
	seen := map[string]bool{}
	for i, value := range values {
		named, err := readRecipient(value)
		if errors.Is(err, ErrPrivate) {
			err = fmt.Errorf("%w (keyturn identity show FILE prints its DID or age recipient)", err)
		}
		if err != nil && len(values) > 1 {
			return nil, fmt.Errorf("recipient %d: %w", i+1, err)
		}
		if err != nil {
			return nil, fmt.Errorf("recipient: %w", err)
		}
		for _, did := range named {
			if !seen[did] {
				seen[did] = true
				dids = append(dids, did)
			}
		}
	}
	return dids, nil
}

func readRecipient(value string) ([]string, error) {
	trimmed := textfile.Trim(value)
	if trimmed == "" {
		return nil, errors.New("it is empty: expected a DID, an age recipient, an ssh-ed25519 line or a file of them")
	}
	// A file never stands in for the recipient that it is named after.
	if _, err := os.Stat(value); hasDIDScheme(trimmed) || isAgeRecipient(trimmed) ||
		(err != nil && looksLikeKey(trimmed)) {
		return parseRecipients(trimmed)
	}
	dids, err := readWith(value, parseRecipients)
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("not a DID, an age recipient or an ssh-ed25519 line, nor a file of them: %w", err)
	}
	return dids, err
}

func looksLikeKey(value string) bool {
	return value == "ssh-ed25519" || strings.ContainsAny(value, "\n{") ||
		strings.Contains(value, " AAAA") || strings.Contains(value, pemBegin) ||
		strings.HasPrefix(value, "AGE-SECRET-KEY-") || strings.HasPrefix(value, "AGE-PLUGIN-") ||
		(strings.HasPrefix(value, "age1") && !strings.Contains(value, "."))
}

func parseRecipients(text string) ([]string, error) {
	keys, err := parse(text)
	if len(privateOnes(keys)) > 0 ||
		(err != nil && (strings.Contains(text, "PRIVATE KEY") || ageIdentityLine.MatchString(text))) {
		return nil, ErrPrivate
	}
	if err != nil {
		return nil, err
	}
	dids := make([]string, len(keys))
	for i, key := range keys {
		if recipient, ok := key.public.(ageRecipient); ok {
			dids[i] = string(recipient)
		} else if dids[i], err = key.did(); err != nil && len(keys) > 1 {
			return nil, fmt.Errorf("%s: %w", key.place, err)
		} else if err != nil {
			return nil, err
		}
	}
	return dids, nil
}

func (k found) did() (string, error) {
	if public, ok := k.public.(ed25519.PublicKey); ok {
		return bridge.DID(public), nil
	}
	kind := Kind(k.public)
	if k.public == nil { // only RSA and ECDSA keys come in PEM's old encrypted form
		kind = "an RSA or ECDSA key"
	}
	return "", fmt.Errorf("this is %s, and an Ed25519 key is needed (keyturn identity new makes one)", kind)
}

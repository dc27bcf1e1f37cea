package agewrap

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"strings"

	"filippo.io/age"
	"filippo.io/age/plugin"
	"filippo.io/age/tag"
)

// hashedName matches the name of a recipient that is not its own name.
var hashedName = regexp.MustCompile(`^age1[a-z0-9+._-]{1,64}:[0-9a-f]{64}$`)

// errNotRecipient stands in for age's errors, which repeat the text.
var errNotRecipient = errors.New("this looks like an age recipient, but it is damaged or cut short")

// Is reports whether text is meant as an age recipient or the name of one, and so is no DID.
func Is(text string) bool { return strings.HasPrefix(text, "age1") }

// Name returns what a server knows a recipient by, and returns a name as it is.
//
// A short native recipient is its own name. Any other is named by its type and its hash: a post-quantum one is too
// long for every record and audit line, and a plugin's, if it could be inherited, would let a server choose a
// program for the sealer to run.
func Name(text string) (string, error) {
	if hashedName.MatchString(text) {
		return text, nil
	}
	if _, err := parse(text, nil); err != nil {
		return "", err
	}
	if IsOwnName(text) {
		return text, nil
	}
	name := fmt.Sprintf("%s:%x", kind(text), sha256.Sum256([]byte(text)))
	if !hashedName.MatchString(name) {
		return "", errNotRecipient
	}
	return name, nil
}

// IsOwnName reports whether text is a recipient of a kind that is its own name. Wrapping to one runs no plugin.
func IsOwnName(text string) bool {
	return !hashedName.MatchString(text) && (kind(text) == "age" || kind(text) == "age1tag")
}

// kind returns what stands before Bech32's separator, which is the last 1: a plugin's name may hold others.
func kind(text string) string { return text[:max(0, strings.LastIndex(text, "1"))] }

// IsPostQuantum reports whether a recipient, or a name, is known to resist a quantum computer. A plugin's is not.
func IsPostQuantum(text string) bool {
	name, _ := Name(text)
	return strings.HasPrefix(name, "age1pq:") || strings.HasPrefix(name, "age1tagpq:")
}

// CheckRecipient says why this machine could not wrap to a recipient. It runs no plugin.
func CheckRecipient(text string) error {
	_, err := usable(text, nil)
	return err
}

func usable(text string, ui *plugin.ClientUI) (age.Recipient, error) {
	if hashedName.MatchString(text) {
		return nil, fmt.Errorf("%s is only the hash of a recipient, and wrapping needs the recipient itself", text)
	}
	recipient, err := parse(text, ui)
	if external, ok := recipient.(*plugin.Recipient); ok && err == nil {
		err = findPlugin(external.Name())
	}
	return recipient, err
}

func parse(text string, ui *plugin.ClientUI) (recipient age.Recipient, err error) {
	switch kind(text) {
	case "age":
		recipient, err = age.ParseX25519Recipient(text)
	case "age1pq":
		recipient, err = age.ParseHybridRecipient(text)
	case "age1tag", "age1tagpq":
		recipient, err = tag.ParseRecipient(text)
	default:
		recipient, err = plugin.NewRecipient(text, ui)
	}
	if err != nil {
		return nil, errNotRecipient
	}
	return recipient, nil
}

func findPlugin(name string) error {
	if _, err := exec.LookPath("age-plugin-" + name); err != nil {
		return fmt.Errorf("this age key needs the program age-plugin-%s, which is not on PATH", name)
	}
	return nil
}

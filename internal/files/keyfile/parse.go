package keyfile

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/records/agewrap"
	"github.com/keyturn/keyturn/internal/text/plain"
	"github.com/keyturn/keyturn/internal/text/redact"
)

// A found is one key in a text.
type found struct {
	redact.Always
	place   string           // such as "line 3"
	public  crypto.PublicKey // nil only for a locked key whose format hides it
	private crypto.Signer
	locked  []byte // a private key's PEM, if it has a passphrase
}

func privateOnes(keys []found) []found {
	return slices.DeleteFunc(slices.Clone(keys), func(k found) bool { return k.private == nil && k.locked == nil })
}

var errNotAKey = errors.New("not a key: expected a did:key, an ssh-ed25519 line, an OpenSSH, PEM or age key, or a JWK")

// foreignFormats are the keys that people try and that are not read here.
var foreignFormats = []struct{ start, advice string }{
	{"PuTTY-User-Key-File", "a PuTTY key: export it in OpenSSH's format, with puttygen FILE -O private-openssh -o NEW"},
	{"---- BEGIN SSH2 PUBLIC", "an SSH2 (RFC 4716) public key: convert it with ssh-keygen -i -f FILE"},
	{"AGE-SECRET-KEY-", "a private age key, which is X25519: an Ed25519 key is needed"},
	{"AGE-PLUGIN-", "an age plugin's identity: an Ed25519 key is needed"},
}

// parse returns every key in text, and at least one.
func parse(text string) ([]found, error) {
	text, err := textfile.Decode([]byte(text))
	if err != nil {
		return nil, err
	}
	if trimmed := textfile.Trim(text); strings.HasPrefix(trimmed, "{") {
		return parseJWKs(trimmed)
	}
	// A PEM that has been through a variable or JSON often has \n spelled out.
	if strings.Contains(text, `-----\n`) {
		text = strings.ReplaceAll(text, `\n`, "\n")
	}
	lines := strings.Split(text, "\n")
	for i := range lines {
		lines[i] = textfile.Trim(lines[i])
	}
	hasPrivateBlock := slices.ContainsFunc(lines, func(line string) bool {
		return strings.HasPrefix(line, pemBegin) && strings.Contains(line, "PRIVATE KEY")
	})
	var keys []found
	for i := 0; i < len(lines); i++ {
		var key found
		place := fmt.Sprint("line ", i+1)
		switch line := lines[i]; {
		case line == "" || line[0] == '#':
			continue
		case strings.HasPrefix(line, pemBegin):
			length := slices.IndexFunc(lines[i:], func(l string) bool { return strings.Contains(l, pemEnd) }) + 1
			if length == 0 {
				return nil, fmt.Errorf("%s: the PEM block has no END line, so the key is cut short", place)
			}
			key, err = parsePEM(strings.Join(lines[i:i+length], "\n"))
			i += length - 1
		default:
			key, err = parseLine(line)
		}
		switch {
		case errors.Is(err, errParameters):
		case errors.Is(err, errNotAKey) && hasPrivateBlock:
			// OpenSSL writes notes around a private key. In a list of public
			// keys nothing is passed over, since it might be a damaged one.
		case err != nil && strings.Contains(textfile.Trim(text), "\n"):
			return nil, fmt.Errorf("%s: %w", place, err)
		case err != nil:
			return nil, err
		default:
			key.place = place
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("no key found in it")
	}
	return keys, nil
}

// parseLine reads a DID, an age recipient or an authorized_keys line. Each may end in a comment.
func parseLine(line string) (found, error) {
	line = strings.Join(strings.Fields(line), " ")
	if hasDIDScheme(line) {
		rest, _, _ := strings.Cut(line[len("did:"):], " #")
		if strings.Contains(rest, "did:key:") || strings.Contains(rest, "ssh-ed25519 ") || holdsAgeRecipient(rest) {
			return found{}, errTwoOnALine
		}
		public, err := bridge.ParseDID(strings.Fields(line)[0])
		return found{public: public}, err
	}
	if agewrap.Is(line) {
		return parseAgeRecipient(line)
	}
	for _, format := range foreignFormats {
		if strings.HasPrefix(line, format.start) {
			return found{}, errors.New("this is " + format.advice)
		}
	}
	key, comment, _, _, err := ssh.ParseAuthorizedKey([]byte(line))
	if err != nil {
		if strings.HasPrefix(line, "ssh-") {
			return found{}, errors.New("the SSH public key is damaged or cut short: " +
				"expected ssh-ed25519 AAAA…, quoted as one argument")
		}
		return found{}, errNotAKey
	}
	// This is what joining two files gives when the first has no final newline.
	if strings.Contains(comment, "ssh-ed25519 AAAA") || holdsAgeRecipient(comment) {
		return found{}, errTwoOnALine
	}
	public, err := fromSSH(key)
	return found{public: public}, err
}

var errTwoOnALine = errors.New("two keys on one line: give each its own line, or its own flag")

var holdsAgeRecipient = regexp.MustCompile(`age1[a-z0-9]{58}`).MatchString

func hasDIDScheme(s string) bool { return strings.HasPrefix(s, "did:") }

func fromSSH(key ssh.PublicKey) (crypto.PublicKey, error) {
	kind := plain.Line(key.Type())
	if strings.HasPrefix(kind, "sk-") {
		return nil, fmt.Errorf("this is an %s key, which stays in a hardware token and cannot decrypt", kind)
	}
	if key, ok := key.(ssh.CryptoPublicKey); ok {
		return checkPublic(key.CryptoPublicKey())
	}
	return nil, fmt.Errorf("SSH keys of type %s are not supported", kind)
}

func checkPublic(key crypto.PublicKey) (crypto.PublicKey, error) {
	switch key := key.(type) {
	case ed25519.PublicKey:
		_, err := bridge.PublicKey(key)
		return key, err
	case *ecdsa.PublicKey, *rsa.PublicKey:
		return key, nil
	default:
		return nil, fmt.Errorf("this is %s: only Ed25519, ECDSA and RSA keys are read", Kind(key))
	}
}

var errHalvesDiffer = errors.New("the key is damaged: its private and public halves do not match")

// fromPrivate also makes sure that a key's two halves belong together, which
// not every parser does. Otherwise keys would be wrapped to a public half that
// nothing opens.
func fromPrivate(key any) (found, error) {
	if pointer, ok := key.(*ed25519.PrivateKey); ok {
		key = *pointer
	}
	var matches bool
	switch key := key.(type) {
	case ed25519.PrivateKey:
		matches = key.Equal(ed25519.NewKeyFromSeed(key.Seed()))
	case *ecdsa.PrivateKey:
		if scalar, err := key.Bytes(); err == nil {
			derived, err := ecdsa.ParseRawPrivateKey(key.Curve, scalar)
			matches = err == nil && derived.PublicKey.Equal(key.Public())
		}
	case *rsa.PrivateKey:
		key.Precompute()
		matches = key.Validate() == nil
	default:
		_, err := checkPublic(key)
		return found{}, err
	}
	if !matches {
		return found{}, errHalvesDiffer
	}
	signer := key.(crypto.Signer)
	return found{public: signer.Public(), private: signer}, nil
}

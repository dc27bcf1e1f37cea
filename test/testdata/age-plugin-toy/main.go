// Command age-plugin-toy stands in for a hardware key. Its recipient and its identity hold those of X25519 as text,
// and it asks for a touch each time that it decrypts.
package main

import (
	"errors"
	"os"

	"filippo.io/age"
	"filippo.io/age/plugin"
)

func main() {
	p, err := plugin.New("toy")
	if err != nil {
		panic(err)
	}
	p.HandleRecipient(func(data []byte) (age.Recipient, error) { return age.ParseX25519Recipient(string(data)) })
	p.HandleIdentity(func(data []byte) (age.Identity, error) {
		identity, err := age.ParseX25519Identity(string(data))
		return token{p, identity}, err
	})
	os.Exit(p.Main())
}

type token struct {
	plugin   *plugin.Plugin
	identity age.Identity
}

func (t token) Unwrap(stanzas []*age.Stanza) ([]byte, error) {
	if os.Getenv("TOY_LOCKED") != "" {
		return nil, errors.New("the token is locked")
	}
	if err := t.plugin.DisplayMessage("touch the token"); err != nil {
		return nil, err
	}
	return t.identity.Unwrap(stanzas)
}

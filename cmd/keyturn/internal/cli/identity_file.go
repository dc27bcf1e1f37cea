package cli

import (
	"crypto/ed25519"
	"fmt"

	"filippo.io/age/plugin"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/release/client"
)

// LoadIdentity reads the file that --identity names, and asks for its passphrase if it has one.
// It returns nil if the flag was not given.
func LoadIdentity(cmd *cobra.Command) (ed25519.PrivateKey, error) {
	if !cmd.Flags().Changed("identity") {
		return nil, nil
	}
	return RequireIdentity(cmd)
}

// RequireIdentity is like [LoadIdentity], but fails without the flag.
func RequireIdentity(cmd *cobra.Command) (ed25519.PrivateKey, error) {
	return readIdentity(cmd, keyfile.ReadIdentity)
}

// An Identity is an Ed25519 key or age identities. The zero value is neither.
type Identity struct {
	Ed25519 ed25519.PrivateKey
	Age     []client.AgeIdentity
}

// LoadAnyIdentity is like [LoadIdentity], for the commands that take age identities too.
func LoadAnyIdentity(cmd *cobra.Command) (identity Identity, err error) {
	if !cmd.Flags().Changed("identity") {
		return identity, nil
	}
	read, err := readIdentity(cmd, func(path string, ask keyfile.Passphrase) (keyfile.Identity, error) {
		return keyfile.ReadAnyIdentity(path, ask, PluginUI(cmd))
	})
	identity.Ed25519 = read.Ed25519
	for _, one := range read.Age {
		identity.Age = append(identity.Age, client.AgeIdentity(one))
	}
	return identity, err
}

func readIdentity[T any](cmd *cobra.Command, read func(string, keyfile.Passphrase) (T, error)) (identity T, err error) {
	path := cmd.Flag("identity").Value.String()
	if path == "" {
		return identity, UsageErrorf("--identity needs a file: keyturn identity new -o FILE makes one")
	}
	prompt := func(name string) ([]byte, error) { return keyfile.PromptContext(cmd.Context(), name) }
	if identity, err = read(path, prompt); err != nil {
		err = fmt.Errorf("identity: %w", err)
	}
	return identity, err
}

// PluginUI lets an age plugin show messages on standard error, and ask for a PIN on the terminal.
func PluginUI(cmd *cobra.Command) *plugin.ClientUI {
	return plugin.NewTerminalUI(
		func(format string, args ...any) { Remark(cmd, format, args...) },
		func(format string, args ...any) { Remark(cmd, "warning: "+format, args...) })
}

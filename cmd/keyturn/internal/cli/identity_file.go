package cli

import (
	"crypto/ed25519"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/internal/files/keyfile"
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
	path := cmd.Flag("identity").Value.String()
	if path == "" {
		return nil, UsageErrorf("--identity needs a file: keyturn identity new -o FILE makes one")
	}
	prompt := func(name string) ([]byte, error) { return keyfile.PromptContext(cmd.Context(), name) }
	identity, err := keyfile.ReadIdentity(path, prompt)
	if err != nil {
		return nil, fmt.Errorf("identity: %w", err)
	}
	return identity, nil
}

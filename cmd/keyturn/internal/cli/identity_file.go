package cli

import (
	"crypto/ed25519"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/internal/files/keyfile"
)

// LoadIdentity reads the file that --identity names, and asks for its passphrase if it has one.
func LoadIdentity(cmd *cobra.Command, path string) (ed25519.PrivateKey, error) {
	if path == "" {
		return nil, UsageErrorf("--identity needs a file: keyturn identity new -o FILE makes one")
	}
	identity, err := keyfile.ReadIdentity(path, func(name string) ([]byte, error) { return keyfile.PromptContext(cmd.Context(), name) })
	if err != nil {
		return nil, fmt.Errorf("identity: %w", err)
	}
	return identity, nil
}

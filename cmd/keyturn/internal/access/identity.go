package access

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/files/keyfile"
	"github.com/keyturn/keyturn/internal/files/safefile"
)

func newIdentityCommand() *cobra.Command {
	return cli.Group("identity", "Make an Ed25519 identity, or print the DID of one",
		newIdentityNewCommand(), newIdentityShowCommand())
}

func newIdentityNewCommand() *cobra.Command {
	var output string
	cmd := &cobra.Command{
		Use:   "new -o FILE",
		Short: "Write a new identity to a file, and print its DID",
		Long: `Write a new Ed25519 identity to a file that only you can read, and print its DID.
Share the DID, and keep the file: nothing else opens what is wrapped to it.
An Ed25519 SSH key works as an identity too, and can have a passphrase.`,
		Example: "  keyturn identity new -o alice.key > alice.did",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if output == "" || output == "-" {
				return cli.UsageErrorf("-o needs the name of a new file: a private key is never printed")
			}
			public, private, err := ed25519.GenerateKey(nil)
			if err != nil {
				return err
			}
			text, err := keyfile.MarshalIdentity(private)
			if err != nil {
				return err
			}
			if err := safefile.WriteNew(output, text, 0o600); errors.Is(err, fs.ErrExist) {
				return cli.WithHint(fmt.Errorf("%s exists, and an identity never overwrites a file", output),
					"choose another name, or print its DID with keyturn identity show %s", output)
			} else if err != nil {
				return err
			}
			return cli.Print(cmd, nil, bridge.DID(public))
		},
	}
	cmd.Flags().StringVarP(&output, "output", "o", "", "write the identity to `FILE`, which must not exist")
	return cmd
}

func newIdentityShowCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "show FILE",
		Short: "Print the DID of an identity or a public key",
		Long:  "Print the DID of an Ed25519 key, private or public: OpenSSH, PEM or JWK. It needs no passphrase.",
		Example: `  keyturn identity show alice.key
  keyturn identity show ~/.ssh/id_ed25519.pub`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			did, err := keyfile.ReadDID(args[0])
			if err != nil {
				return err
			}
			return cli.Print(cmd, nil, did)
		},
	}
}

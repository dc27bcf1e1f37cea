package access

import (
	"crypto/ed25519"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/filekind"
	"github.com/keyturn/keyturn/internal/files/keyfile"
)

func newIdentityCommand() *cobra.Command {
	return cli.Group("identity", "Make an Ed25519 identity, or print the DID of one",
		newIdentityNewCommand(), newIdentityShowCommand())
}

func newIdentityNewCommand() *cobra.Command {
	output := cli.Output{Kind: filekind.Key, Perm: 0o600}
	cmd := &cobra.Command{
		Use:   "new -o FILE",
		Short: "Write a new identity to a file, and print its DID",
		Long: `Write a new Ed25519 identity to a file that only you can read, and print its DID.
Share the DID, and keep the file: nothing else opens what is wrapped to it.
An Ed25519 SSH key works as an identity too, and can have a passphrase.`,
		Example: "  keyturn identity new -o alice.key > alice.did",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if output.Path == "" || output.Path == "-" {
				return cli.UsageErrorf("-o needs the name of a new file: a private key is never printed")
			}
			public, private, err := ed25519.GenerateKey(nil)
			if err != nil {
				return err
			}
			err = output.Write(nil, func() ([]byte, error) { return keyfile.MarshalIdentity(private) })
			if err != nil {
				return err
			}
			return cli.Print(cmd, nil, bridge.DID(public))
		},
	}
	output.Add(cmd, "write the identity to `FILE`, which must be new or empty")
	return cmd
}

func newIdentityShowCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "show FILE",
		Short: "Print the DID of an identity or a public key",
		Long: `Print the DID of an Ed25519 key, private or public: OpenSSH, PEM or JWK. It needs no passphrase.
For an age identity file, print its recipients.`,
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

package lanes

import (
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/release/epoch/blob"
)

func newBlobPlayCommand() *cobra.Command {
	var viewer viewerFlags
	var origin, output, leaseFile string
	cmd := &cobra.Command{
		Use:   "play HASH --origin DIR_OR_URL -o FILE",
		Short: "Fetch a blob, check its hash, get its key and decrypt it",
		Long: `Fetch a blob, check its hash, get its key and decrypt it. The key comes from the
server over QUIC, or with --lease from a lease, and then no server is needed.`,
		Example: `  keyturn blob play "$HASH" --origin https://cdn.example/media -o film.mp4
  keyturn blob play "$HASH" --origin downloads -o - --identity phone.key --lease trip.lease | mpv -`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			hashes, err := parseBlobHashes(args)
			if err != nil {
				return err
			}
			play := func() ([]byte, error) {
				if cmd.Flags().Changed("lease") {
					return viewer.playLeased(leaseFile, origin, hashes[0])
				}
				return viewer.playOnline(origin, hashes[0])
			}
			if output != "-" {
				inputs := append(viewer.inputs(), leaseFile, filepath.Join(origin, hashes[0].String()))
				return cli.WriteOutput(output, 0o600, inputs, play)
			}
			plaintext, err := play()
			if err == nil {
				_, err = cmd.OutOrStdout().Write(plaintext)
			}
			return err
		},
	}
	viewer.add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&origin, "origin", "", "fetch the ciphertext from `DIR_OR_URL`")
	flags.StringVarP(&output, "output", "o", "", "write the plaintext to `FILE`, or with - to standard output")
	flags.StringVar(&leaseFile, "lease", "", "play offline, under the lease in `FILE`; needs --identity")
	_ = cmd.MarkFlagRequired("origin")
	_ = cmd.MarkFlagRequired("output")
	return cmd
}

func (f *viewerFlags) playOnline(origin string, hash blob.Hash) ([]byte, error) {
	identity, err := cli.LoadIdentity(f.Cmd)
	if err != nil {
		return nil, err
	}
	client, err := f.dial(identity)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	return client.Play(f.Cmd.Context(), origin, hash)
}

func (f *viewerFlags) playLeased(leaseFile, origin string, hash blob.Hash) ([]byte, error) {
	device, _, err := f.device()
	if err != nil {
		return nil, err
	}
	lease, err := readLease(leaseFile)
	if err != nil {
		return nil, err
	}
	return device.Play(f.Cmd.Context(), lease, origin, hash)
}

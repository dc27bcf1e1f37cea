package lanes

import (
	"context"
	"crypto/ed25519"
	"encoding/hex"
	"fmt"
	"net"
	"net/http"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/filekind"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/home"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/player"
)

// viewerFlags say how a command reaches cdn/keys/v1, and as which device.
type viewerFlags struct {
	cli.ServerFlags
	address, nodeID, identityFile, ledger string
}

func (f *viewerFlags) add(cmd *cobra.Command) {
	f.Add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.identityFile, "identity", "", "this device's Ed25519 private key, in `FILE`")
	flags.StringVar(&f.ledger, "ledger", "",
		"count a lease's plays in `DIR` (KEYTURN_LEDGER; default: under your config folder)")
	flags.StringVar(&f.nodeID, "node-id", "",
		"accept only the server whose node id is `DID` (KEYTURN_NODE_ID; default: ask --url)")
	flags.StringVar(&f.address, "quic", "", "dial the UDP address `HOST:PORT` (KEYTURN_QUIC; default: ask --url)")
	// The flag has no effect on these commands, because a node id is never learned over plain HTTP.
	_ = flags.MarkHidden("allow-plain-http")
}

// inputs returns the files that the flags name, which -o must not replace.
func (f *viewerFlags) inputs() []string { return []string{f.identityFile, f.TokenFile, f.CAFile} }

func (f *viewerFlags) device() (*player.Device, ed25519.PrivateKey, error) {
	identity, err := cli.RequireIdentity(f.Cmd)
	if err == nil {
		err = config.FromEnvironment(f.Cmd.Flags(), "ledger")
	}
	if err == nil && f.ledger == "" {
		f.ledger, err = home.Config("leases")
	}
	if err != nil {
		return nil, nil, err
	}
	device, err := player.OpenDevice(identity, f.ledger)
	return device, identity, err
}

func (f *viewerFlags) config(identity ed25519.PrivateKey) (player.Config, error) {
	cli.QuietQUIC()
	if err := config.FromEnvironment(f.Cmd.Flags(), "node-id", "quic"); err != nil {
		return player.Config{}, cli.WithStatus(err, cli.ExitUsage)
	}
	server, err := f.Connect()
	if err != nil {
		return player.Config{}, err
	}
	if _, _, err := net.SplitHostPort(f.address); err != nil && f.address != "" {
		return player.Config{}, cli.UsageErrorf("--quic must be HOST:PORT")
	}
	endpoint := player.Endpoint{Address: f.address}
	if f.nodeID != "" {
		if endpoint.NodeID, err = parseNodeID(f.nodeID); err != nil {
			return player.Config{}, cli.UsageErrorf("--node-id: %w", err)
		}
	}
	token := server.Token
	discover := func() (player.Endpoint, error) {
		return player.Discover(f.Cmd.Context(), &http.Client{Transport: server.Transport()}, server.URL)
	}
	if endpoint.Address != "" && endpoint.NodeID != nil {
		// A saved token goes only to a node id that its own server vouches for.
		if server.TokenIsSaved {
			if own, err := discover(); err != nil || !own.NodeID.Equal(endpoint.NodeID) {
				token = func(context.Context) (string, error) { return "", nil }
				cli.HintIfUnauthorized(f.Cmd, "the saved token was not sent, since "+server.URL+" does not give that "+
					"node id as its own: give a token in KEYTURN_TOKEN or with --token-file")
			}
		}
	} else {
		found, err := discover()
		if err != nil {
			return player.Config{}, err
		}
		if endpoint.NodeID != nil && !endpoint.NodeID.Equal(found.NodeID) {
			return player.Config{}, fmt.Errorf("%w: it is %s", player.ErrWrongServer, bridge.DID(found.NodeID))
		}
		if endpoint.NodeID = found.NodeID; endpoint.Address == "" {
			endpoint.Address = found.Address
		}
	}
	return player.Config{Endpoint: endpoint, Identity: identity, Token: token}, nil
}

func (f *viewerFlags) dial(identity ed25519.PrivateKey) (*player.Client, error) {
	settings, err := f.config(identity)
	if err != nil {
		return nil, err
	}
	return player.Dial(f.Cmd.Context(), settings)
}

// parseNodeID also takes hex, in which iroh's tools print a node id.
func parseNodeID(text string) (ed25519.PublicKey, error) {
	text = textfile.Trim(text)
	if raw, err := hex.DecodeString(text); err == nil && len(raw) == ed25519.PublicKeySize {
		return raw, nil
	}
	return bridge.ParseDID(text)
}

func parseBlobHashes(args []string) ([]blob.Hash, error) {
	hashes := make([]blob.Hash, len(args))
	for i, arg := range args {
		var err error
		if hashes[i], err = blob.ParseHash(arg); err != nil {
			return nil, cli.UsageErrorf("argument %d is %w", i+1, err)
		}
	}
	return hashes, nil
}

func newBlobPlayCommand() *cobra.Command {
	var viewer viewerFlags
	var origin, leaseFile string
	output := cli.Output{Kind: filekind.Other, Perm: 0o600}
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
				if !cmd.Flags().Changed("lease") {
					identity, err := cli.LoadIdentity(cmd)
					if err != nil {
						return nil, err
					}
					client, err := viewer.dial(identity)
					if err != nil {
						return nil, err
					}
					defer client.Close()
					return client.Play(cmd.Context(), origin, hashes[0])
				}
				device, _, err := viewer.device()
				if err != nil {
					return nil, err
				}
				lease, err := readLease(leaseFile)
				if err != nil {
					return nil, err
				}
				return device.Play(cmd.Context(), lease, origin, hashes[0])
			}
			if output.Path != "-" {
				inputs := append(viewer.inputs(), leaseFile, filepath.Join(origin, hashes[0].String()))
				return output.Write(inputs, play)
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
	flags.StringVar(&origin, "origin", "", "fetch the ciphertext from `DIR_OR_URL`, or from s3://BUCKET/PREFIX")
	output.Add(cmd, "write the plaintext to `FILE`, or with - to standard output")
	flags.StringVar(&leaseFile, "lease", "", "play offline, under the lease in `FILE`; needs --identity")
	_ = cmd.MarkFlagRequired("origin")
	_ = cmd.MarkFlagRequired("output")
	return cmd
}

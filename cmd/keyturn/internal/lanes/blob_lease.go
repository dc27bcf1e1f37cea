package lanes

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/filekind"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/player"
)

// No lease comes near this size, but a film given by mistake would.
const maxLeaseFile = 1 << 20

func newBlobLeaseCommand() *cobra.Command {
	var viewer viewerFlags
	var terms player.Terms
	output := cli.Output{Kind: filekind.Lease, Perm: 0o600}
	cmd := &cobra.Command{
		Use:   "lease HASH... --identity FILE -o LEASE",
		Short: "Take a lease, to play blobs on this device with no server",
		Long: `Take a lease, to play blobs on this device with no server. Its expiry and play
count are enforced by the client, which counts in a ledger on this machine.`,
		Example: `  keyturn blob lease "$HASH" --identity phone.key -o trip.lease --ttl 7d --plays 3`,
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			hashes, err := parseBlobHashes(args)
			if err != nil {
				return err
			}
			if terms.TTL > 0 && terms.TTL < time.Second {
				return cli.UsageErrorf("--ttl must be at least 1s")
			}
			if cmd.Flags().Changed("plays") && terms.Plays < 1 {
				return cli.UsageErrorf("--plays must be at least 1; leave it out for no count")
			}
			device, identity, err := viewer.device()
			if err != nil {
				return err
			}
			return saveLease(cmd, "leased", output, viewer.inputs(), nil, func() (*player.Lease, error) {
				client, err := viewer.dial(identity)
				if err != nil {
					return nil, err
				}
				defer client.Close()
				lease, err := device.Lease(cmd.Context(), client, hashes, terms)
				if errors.Is(err, escrow.ErrNoSuchKey) {
					return nil, fmt.Errorf("no lease, since the key of at least one blob was not released: %w", err)
				}
				return lease, err
			})
		},
	}
	viewer.add(cmd)
	flags := cmd.Flags()
	output.Add(cmd, "write the lease to `LEASE`")
	cli.DurationVar(flags, &terms.TTL, "ttl", "", "expire after `D`, such as 48h or 7d (default: the server's longest)")
	flags.IntVar(&terms.Plays, "plays", 0, "allow `N` plays in all (default: the server's limit)")
	cli.JSONFlag(cmd, "the lease's terms")
	_ = cmd.MarkFlagRequired("identity")
	_ = cmd.MarkFlagRequired("output")
	return cmd
}

func newBlobCheckInCommand() *cobra.Command {
	var viewer viewerFlags
	cmd := &cobra.Command{
		Use:   "check-in LEASE --identity FILE",
		Short: "Renew a lease in place, or learn that it is revoked",
		Long: `Renew a lease in place, with a fresh expiry and play count, for the blobs that you
may still have. If none is left, the device was freed or you are blocked, the
lease is revoked and the exit status is 4.`,
		Example: "  keyturn blob check-in trip.lease --identity phone.key",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			old, err := readLease(args[0])
			if err != nil {
				return err
			}
			device, identity, err := viewer.device()
			if err != nil {
				return err
			}
			settings, err := viewer.config(identity)
			if err != nil {
				return err
			}
			output := cli.Output{Path: args[0], Kind: filekind.Lease, Perm: 0o600}
			return saveLease(cmd, "renewed", output, nil, old.Hashes(), func() (*player.Lease, error) {
				return device.CheckIn(cmd.Context(), settings, old)
			})
		},
	}
	viewer.add(cmd)
	cli.JSONFlag(cmd, "the new terms")
	_ = cmd.MarkFlagRequired("identity")
	return cmd
}

func readLease(path string) (*player.Lease, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxLeaseFile))
	if err != nil {
		return nil, err
	}
	lease, err := player.ParseLease(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return lease, nil
}

// saveLease writes the lease that obtain returns. It prints its terms, and which of the earlier blobs it lacks.
func saveLease(
	cmd *cobra.Command, verb string, output cli.Output, inputs []string, earlier []blob.Hash,
	obtain func() (*player.Lease, error),
) error {
	var lease *player.Lease
	err := output.Write(inputs, func() (_ []byte, err error) {
		if lease, err = obtain(); err != nil {
			return nil, err
		}
		return lease.Bytes(), nil
	})
	if err != nil {
		return err
	}
	hashes, plays := lease.Hashes(), "any number of plays"
	for _, hash := range earlier {
		if !slices.Contains(hashes, hash) {
			cli.Remark(cmd, "dropped %s: its key is no longer released to you", hash)
		}
	}
	if lease.Plays() > 0 {
		plays = cli.Plural(lease.Plays(), "play")
	}
	blobs, until := cli.Plural(len(hashes), "blob"), lease.Expires().Format(time.RFC3339)
	return cli.Print(cmd, map[string]any{"hashes": hashes, "expires_at": lease.Expires(), "plays": lease.Plays()},
		fmt.Sprintf("%s %s until %s, for %s", verb, blobs, until, plays))
}

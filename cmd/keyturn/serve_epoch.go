package main

import (
	"context"
	"errors"
	"os"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/internal/timespan"
	"github.com/keyturn/keyturn/release/epoch"
)

func epochPart(flags *pflag.FlagSet) startFunc {
	var options epoch.Options
	flags.StringVar(&options.Listen, "quic-listen", "", "serve blob keys (cdn/keys/v1) on the UDP address `ADDR`")
	flags.StringVar(&options.Advertise, "quic-advertise", "", "tell clients to dial `HOST:PORT` in place of --quic-listen")
	length := flags.String("epoch", "5m", "rotate epoch keys every `DURATION`")
	flags.IntVar(&options.StreamsPerUser, "streams-per-user", 0, "allow a user `N` key streams on this node (default: no limit)")
	leaseTTL := flags.String("lease-ttl", "30d", "let an offline lease last at most `DURATION`")
	flags.IntVar(&options.LeasePlays, "lease-plays", 0, "let an offline lease play at most `N` times (default: no limit)")
	flags.IntVar(&options.LeaseBlobs, "lease-blobs", 500, "allow `N` blobs in one offline lease")
	flags.IntVar(&options.LeaseDevices, "lease-devices", 5, "allow a user offline leases on `N` devices")
	return func(ctx context.Context, s *service) (err error) {
		if options.Epoch, err = timespan.Parse(*length); err != nil {
			return usageErrorf("--epoch: %w", err)
		}
		if options.LeaseTTL, err = timespan.Parse(*leaseTTL); err != nil {
			return usageErrorf("--lease-ttl: %w", err)
		}
		if options.LeaseBlobs < 1 || options.LeaseDevices < 1 {
			return usageErrorf("--lease-blobs and --lease-devices must be at least 1")
		}
		options.Logger = s.logger
		quietQUIC()
		lane, err := epoch.Mount(ctx, s.runtime, s.server, options)
		if errors.Is(err, epoch.ErrInvalidOptions) {
			return withStatus(err, exitUsage)
		}
		if err == nil {
			s.onStop(lane.Close)
		}
		return err
	}
}

// quietQUIC stops quic-go from printing advice on socket buffers past our logger.
// It has no other switch for that, and docs/epoch.md gives the advice.
func quietQUIC() { _ = os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true") }

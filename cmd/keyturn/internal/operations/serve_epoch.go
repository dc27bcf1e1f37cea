package operations

import (
	"context"
	"errors"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/text/timespan"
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
			return cli.UsageErrorf("--epoch: %w", err)
		}
		if options.LeaseTTL, err = timespan.Parse(*leaseTTL); err != nil {
			return cli.UsageErrorf("--lease-ttl: %w", err)
		}
		if options.LeaseBlobs < 1 || options.LeaseDevices < 1 {
			return cli.UsageErrorf("--lease-blobs and --lease-devices must be at least 1")
		}
		options.Logger = s.logger
		cli.QuietQUIC()
		lane, err := epoch.Mount(ctx, s.runtime, s.server, options)
		if errors.Is(err, epoch.ErrInvalidOptions) {
			return cli.WithStatus(err, cli.ExitUsage)
		}
		if err == nil {
			s.onStop(lane.Close)
		}
		return err
	}
}

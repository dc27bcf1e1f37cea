package operations

import (
	"context"
	"time"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/text/timespan"
	"github.com/keyturn/keyturn/release/keyset"
)

func keysetPart(flags *pflag.FlagSet) startFunc {
	rotate := flags.String("keyset-rotate", "", "give the events of each period of length `D`, such as 30d, a new keyset")
	return func(_ context.Context, s *service) (err error) {
		options := keyset.Options{Logger: s.logger}
		if *rotate != "" {
			if options.Rotate, err = timespan.Parse(*rotate); err != nil {
				return cli.UsageErrorf("--keyset-rotate: %w", err)
			}
			if options.Rotate%time.Second != 0 {
				return cli.UsageErrorf("--keyset-rotate must be a whole number of seconds")
			}
		}
		s.server.Mount(keyset.New(s.runtime, options))
		return nil
	}
}

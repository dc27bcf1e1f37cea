package operations

import (
	"context"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/server/console"
)

func webPart(*pflag.FlagSet) startFunc {
	return func(_ context.Context, s *service) error {
		store := s.store
		if s.data == "" {
			store = nil
		}
		s.server.Mount(console.Routes(s.runtime, store))
		s.logger.Info("the console is ready", "console", s.url+"/console")
		return nil
	}
}

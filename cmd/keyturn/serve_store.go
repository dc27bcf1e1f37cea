package main

import (
	"context"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/escrow"
)

func storePart(*pflag.FlagSet) startFunc {
	return func(_ context.Context, s *service) error {
		if s.data != "" {
			return usageErrorf("give --memory: there is no other store")
		}
		s.store = escrow.NewMemoryStore()
		s.onStop(s.store.Close)
		return nil
	}
}

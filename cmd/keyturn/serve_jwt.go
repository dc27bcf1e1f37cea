package main

import (
	"context"

	"github.com/spf13/pflag"
)

func jwtPart(*pflag.FlagSet) startFunc {
	return func(context.Context, *service) error { return nil }
}

package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/internal/auth"
	"github.com/keyturn/keyturn/internal/config"
	"github.com/keyturn/keyturn/internal/home"
)

const operatorTokenVariable = "KEYTURN_ADMIN_TOKEN"

func operatorPart(flags *pflag.FlagSet) startFunc {
	file := flags.String("admin-token-file", "", "read the operator's token from `FILE`, in place of "+operatorTokenVariable)
	return func(_ context.Context, s *service) error {
		token, err := config.Secret(operatorTokenVariable, *file)
		if err != nil {
			return fmt.Errorf("reading the operator's token: %w", err)
		}
		source := cmp.Or(*file, operatorTokenVariable)
		if token == "" {
			if token, source, err = home.OperatorToken(true); err != nil {
				return withHint(fmt.Errorf("keeping the operator's token: %w", err), "set %s", operatorTokenVariable)
			}
			s.logger.Info("the operator's token is saved", "file", source)
		}
		if err := auth.CheckOperatorToken(token); err != nil {
			return usageErrorf("%s: %w", source, err)
		}
		s.config.OperatorToken = token
		return nil
	}
}

package operations

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/home"
	"github.com/keyturn/keyturn/internal/records/accounts"
)

func operatorPart(flags *pflag.FlagSet) startFunc {
	file := flags.String("admin-token-file", "", "read the operator's token from `FILE`, in place of "+cli.OperatorTokenVariable)
	return func(_ context.Context, s *service) error {
		token, err := config.Secret(cli.OperatorTokenVariable, *file)
		if err != nil {
			return fmt.Errorf("reading the operator's token: %w", err)
		}
		source := cmp.Or(*file, cli.OperatorTokenVariable)
		if token == "" {
			if token, source, err = home.OperatorToken(true); err != nil {
				return cli.WithHint(fmt.Errorf("keeping the operator's token: %w", err), "set %s", cli.OperatorTokenVariable)
			}
			s.logger.Info("the operator's token is saved", "file", source)
		}
		if err := accounts.CheckOperatorToken(token); err != nil {
			return cli.UsageErrorf("%s: %w", source, err)
		}
		s.config.OperatorToken = token
		return nil
	}
}

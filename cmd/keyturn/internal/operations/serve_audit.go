package operations

import (
	"context"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/upkeep"
	"github.com/keyturn/keyturn/release"
)

func auditPart(flags *pflag.FlagSet) startFunc {
	synced := flags.Bool("audit-sync", false, "make each release and write wait until its audit line is on disk")
	maxMiB := flags.Uint32("audit-max-mib", audit.DefaultMaxBytes>>20, "delete the oldest audit files beyond `N` MiB; admin acts are kept apart, in as much again")
	return func(ctx context.Context, s *service) error {
		if *maxMiB == 0 {
			return cli.UsageErrorf("--audit-max-mib must be 1 or more")
		}
		if *synced && s.data == "" {
			s.logger.Warn("--memory keeps nothing, so --audit-sync has no disk to wait for")
		}
		log, err := audit.Open(audit.Options{DataDir: s.data, Sync: *synced, MaxBytes: int64(*maxMiB) << 20, Log: s.logger})
		if err != nil {
			return err
		}
		s.auditor = log
		s.onStop(log.Close)
		s.onReload(func() error { return log.Reopen(ctx) })
		s.mount(func() release.RouteSet { return upkeep.AuditRoutes(s.runtime, log) })
		return nil
	}
}

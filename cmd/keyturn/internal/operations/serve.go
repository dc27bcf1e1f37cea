package operations

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/home"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/operations/gctune"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/release"
)

// A service is a server being put together by its parts.
type service struct {
	flags  *pflag.FlagSet
	logger *slog.Logger
	data   string // the --data folder; empty with --memory

	// The foundations set these.
	store   escrow.Store
	auditor actors.Auditor
	config  release.Config

	// The lanes use these.
	runtime *actors.Runtime
	server  *release.Server
	url     string

	builders []func() release.RouteSet
	reloads  []func() error
	stops    []func() error
}

// A part adds its flags to serve, and returns what starts it. The context ends at shutdown.
type part func(flags *pflag.FlagSet) startFunc

type startFunc func(ctx context.Context, s *service) error

// mount lets a foundation add routes, which are built once the runtime exists.
func (s *service) mount(build func() release.RouteSet) { s.builders = append(s.builders, build) }

// onReload runs reload at each SIGHUP.
func (s *service) onReload(reload func() error) { s.reloads = append(s.reloads, reload) }

// onStop runs stop at shutdown, before whatever was started earlier is stopped.
func (s *service) onStop(stop func() error) { s.stops = append(s.stops, stop) }

func newServeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the key server",
		Long: `Run the key server. With no flags it listens on loopback, keeps an encrypted store
in your data folder, and saves an operator token where the other commands find it.

Each flag is also an environment variable (--jwks-url is KEYTURN_JWKS_URL) and a
key in the --config file. A flag beats its variable, which beats the file.`,
		Example: `  keyturn serve
  keyturn serve --memory --listen 127.0.0.1:8000
  keyturn serve --listen :7411 --tls-cert cert.pem --tls-key key.pem`,
		Args: cobra.NoArgs,
	}
	flags := cmd.Flags()
	configFile := flags.String("config", "", "read settings from the YAML `FILE`")
	network := new(networkFlags)
	parts := []part{
		logPart, network.bind, dataPart, operatorPart, jwtPart, storePart, auditPart, // the foundations
		corePart,
		epochPart, keysetPart, dcaPart, webPart, // the lanes
	}
	var starts []startFunc
	for _, part := range parts {
		starts = append(starts, part(flags))
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if err := config.FromEnvironment(flags); err != nil {
			return cli.WithStatus(err, cli.ExitUsage)
		}
		if *configFile != "" {
			if err := config.FromFile(flags, *configFile); err != nil {
				return cli.WithStatus(err, cli.ExitUsage)
			}
		}
		gctune.Start()
		s := &service{flags: flags}
		defer func() { err = errors.Join(err, s.stop()) }()
		return s.run(cmd.Context(), starts, network)
	}
	return cmd
}

func (s *service) run(ctx context.Context, starts []startFunc, network *networkFlags) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	for _, start := range starts {
		if err := start(ctx, s); err != nil {
			return err
		}
	}
	failed := network.serve(s)
	for {
		select {
		case <-hangups:
			s.reload()
		case err := <-failed:
			return err
		case <-ctx.Done():
			s.logger.Info("shutting down")
			return nil
		}
	}
}

func (s *service) reload() {
	var failures []error
	for _, reload := range s.reloads {
		failures = append(failures, reload())
	}
	if err := errors.Join(failures...); err != nil {
		s.logger.Error("reloading failed in part; what failed stays as it was", "error", err)
	} else {
		s.logger.Info("reloaded")
	}
}

func (s *service) stop() error {
	var failures []error
	for _, stop := range slices.Backward(s.stops) {
		failures = append(failures, stop())
	}
	return errors.Join(failures...)
}

func dataPart(flags *pflag.FlagSet) startFunc {
	data := flags.String("data", "", "keep the store and the audit log in `DIR` (default: under your data folder)")
	memory := flags.Bool("memory", false, "keep nothing: keys die with the process")
	return func(_ context.Context, s *service) (err error) {
		if *memory {
			if *data != "" {
				s.logger.Warn("--memory keeps nothing, so --data is not used")
			}
			return nil
		}
		s.data, err = dataFolder(*data)
		return err
	}
}

// dataFolder returns the folder that --data names, or else the default one.
func dataFolder(flag string) (string, error) {
	if dir := cmp.Or(flag, os.Getenv(config.Variable("data"))); dir != "" {
		return dir, nil
	}
	return home.Data()
}

// corePart joins the foundations into the runtime and the server.
func corePart(*pflag.FlagSet) startFunc {
	return func(ctx context.Context, s *service) (err error) {
		if s.runtime, err = actors.Open(ctx, s.store, actors.Options{Auditor: s.auditor, Logger: s.logger}); err != nil {
			return err
		}
		s.onStop(s.runtime.Close)
		s.config.Logger = s.logger
		if s.server, err = release.New(s.runtime, s.config); err != nil {
			return cli.WithStatus(fmt.Errorf("setting up the server: %w", err), cli.ExitUsage)
		}
		for _, build := range s.builders {
			s.server.Mount(build())
		}
		return nil
	}
}

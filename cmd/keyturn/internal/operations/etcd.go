package operations

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/etcd"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/listener"
	"github.com/keyturn/keyturn/internal/text/timespan"
)

const (
	etcdPasswordVariable = "KEYTURN_ETCD_PASSWORD"
	// etcdFirstAnswer is how long a start waits to hear whether etcd lets it in.
	etcdFirstAnswer = time.Second
)

// etcdFlags say where the etcd store is.
type etcdFlags struct {
	flags *pflag.FlagSet

	endpoints                 []string
	prefix, history           string
	user, passwordFile        string
	caFile, certFile, keyFile string
}

func (f *etcdFlags) add(flags *pflag.FlagSet) {
	f.flags = flags
	flags.StringSliceVar(&f.endpoints, "etcd", nil, "keep the store in the etcd cluster at `URL,URL`")
	flags.StringVar(&f.prefix, "etcd-prefix", etcd.DefaultPrefix, "keep the store under this `PREFIX` in etcd")
	flags.StringVar(&f.caFile, "etcd-ca", "", "trust the authorities in `FILE` for etcd, in place of the system's")
	flags.StringVar(&f.certFile, "etcd-cert", "", "show etcd the client certificate in `FILE`")
	flags.StringVar(&f.keyFile, "etcd-key", "", "the private key `FILE` for --etcd-cert")
	flags.StringVar(&f.user, "etcd-user", "", "log in to etcd as `USER`, with the password in "+etcdPasswordVariable)
	flags.StringVar(&f.passwordFile, "etcd-password-file", "", "read etcd's password from `FILE`, in place of "+etcdPasswordVariable)
	flags.StringVar(&f.history, "etcd-history", "5m", "compact the whole etcd cluster's history beyond this `DURATION`; 0 never does")
}

// given reports whether any etcd flag is set. A node that lacks only --etcd
// must not quietly serve from a store of its own.
func (f *etcdFlags) given() (given bool) {
	f.flags.Visit(func(flag *pflag.Flag) { given = given || flag.Name == "etcd" || strings.HasPrefix(flag.Name, "etcd-") })
	return given
}

// open returns the store, unencrypted. etcd may be down, but if it answers, it
// must accept the user.
func (f *etcdFlags) open(ctx context.Context, logger *slog.Logger) (escrow.SharedStore, error) {
	settings, err := f.settings()
	if err != nil {
		return nil, err
	}
	settings.Logger = logger
	store, err := etcd.Open(settings)
	if err != nil {
		return nil, cli.WithStatus(err, cli.ExitUsage)
	}
	ctx, cancel := context.WithTimeout(ctx, etcdFirstAnswer)
	defer cancel()
	if _, err := store.Head(ctx); errors.Is(err, etcd.ErrDenied) {
		_ = store.Close()
		return nil, cli.WithHint(err, "check --etcd-user, --etcd-prefix, and %s or --etcd-password-file", etcdPasswordVariable)
	}
	return store, nil
}

func (f *etcdFlags) settings() (settings etcd.Config, err error) {
	if len(f.endpoints) == 0 {
		return settings, cli.UsageErrorf("--etcd needs the URL of at least one member, and the other --etcd flags need --etcd")
	}
	settings = etcd.Config{Endpoints: f.endpoints, Prefix: f.prefix, Username: f.user}
	if f.prefix == "" { // most likely an unset variable, and the default may be another store
		return settings, cli.UsageErrorf("--etcd-prefix is empty")
	}
	if zero, err := time.ParseDuration(f.history); err != nil || zero != 0 {
		if settings.History, err = timespan.Parse(f.history); err != nil {
			return settings, cli.UsageErrorf("--etcd-history: %w", err)
		}
	}
	if settings.Password, err = config.Secret(etcdPasswordVariable, f.passwordFile); err != nil {
		return settings, fmt.Errorf("reading etcd's password: %w", err)
	}
	if f.user != "" && settings.Password == "" {
		return settings, cli.UsageErrorf("--etcd-user needs a password, in %s or with --etcd-password-file", etcdPasswordVariable)
	}
	settings.TLS, err = f.tls()
	return settings, err
}

func (f *etcdFlags) tls() (settings *tls.Config, err error) {
	if (f.certFile == "") != (f.keyFile == "") {
		return nil, cli.UsageErrorf("--etcd-cert and --etcd-key go together")
	}
	if f.caFile == "" && f.certFile == "" {
		return nil, nil
	}
	settings = new(tls.Config)
	if f.caFile != "" {
		if settings.RootCAs, err = textfile.ReadAuthorities(f.caFile); err != nil {
			return nil, fmt.Errorf("--etcd-ca: %w", err)
		}
	}
	if f.certFile != "" {
		certificate, err := listener.LoadCertificate(f.certFile, f.keyFile)
		if err != nil {
			return nil, fmt.Errorf("--etcd-cert: %w", err)
		}
		settings.GetClientCertificate = certificate.ForClient
	}
	return settings, nil
}

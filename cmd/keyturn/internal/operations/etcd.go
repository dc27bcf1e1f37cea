package operations

import (
	"crypto/tls"
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/escrow/etcd"
	"github.com/keyturn/keyturn/internal/files/certfile"
	"github.com/keyturn/keyturn/internal/storage/room"
)

const etcdPasswordVariable = "KEYTURN_ETCD_PASSWORD"

// etcdFlags say where the etcd store is.
type etcdFlags struct {
	flags *pflag.FlagSet

	config                    etcd.Config
	quotaMiB                  uint32
	passwordFile              string
	caFile, certFile, keyFile string
}

func (f *etcdFlags) add(flags *pflag.FlagSet) {
	f.flags = flags
	flags.StringSliceVar(&f.config.Endpoints, "etcd", nil, "keep the store in the etcd cluster at `URL,URL`")
	flags.StringVar(&f.config.Prefix, "etcd-prefix", etcd.DefaultPrefix, "keep the store under this `PREFIX` in etcd")
	flags.StringVar(&f.caFile, "etcd-ca", "", "trust the authorities in `FILE` for etcd, in place of the system's")
	flags.StringVar(&f.certFile, "etcd-cert", "", "show etcd the client certificate in `FILE`")
	flags.StringVar(&f.keyFile, "etcd-key", "", "the private key `FILE` for --etcd-cert")
	flags.StringVar(&f.config.Username, "etcd-user", "",
		"log in to etcd as `USER`, with the password in "+etcdPasswordVariable)
	flags.StringVar(&f.passwordFile, "etcd-password-file", "",
		"read etcd's password from `FILE`, in place of "+etcdPasswordVariable)
	cli.DurationVar(flags, &f.config.History, "etcd-history", "5m",
		"compact the whole etcd cluster's history beyond this `DURATION`; 0 never does", cli.AllowZero)
	flags.Uint32Var(&f.quotaMiB, "etcd-quota-mib", room.DefaultEtcdQuota>>20,
		"take etcd's quota to be `N` MiB, if etcd does not tell it")
}

// given reports whether any etcd flag is set. A node that lacks only --etcd
// must not quietly serve from a store of its own.
func (f *etcdFlags) given() (given bool) {
	f.flags.Visit(func(flag *pflag.Flag) { given = given || strings.HasPrefix(flag.Name, "etcd") })
	return given
}

// settings returns nil if the store is not in etcd.
func (f *etcdFlags) settings() (_ *etcd.Config, err error) {
	c := &f.config
	switch {
	case !f.given():
		return nil, nil
	case len(c.Endpoints) == 0:
		return nil, cli.UsageErrorf(
			"--etcd needs the URL of at least one member, and the other --etcd flags need --etcd")
	case c.Prefix == "": // This is most likely an unset variable, and the default may be another store.
		return nil, cli.UsageErrorf("--etcd-prefix is empty")
	case f.quotaMiB == 0:
		return nil, cli.UsageErrorf("--etcd-quota-mib must be 1 or more")
	}
	c.Quota = int64(f.quotaMiB) << 20
	if c.Password, err = config.Secret(etcdPasswordVariable, f.passwordFile); err != nil {
		return nil, fmt.Errorf("reading etcd's password: %w", err)
	}
	if c.Username != "" && c.Password == "" {
		return nil, cli.UsageErrorf("--etcd-user needs a password, in %s or with --etcd-password-file",
			etcdPasswordVariable)
	}
	c.TLS, err = f.tls()
	return c, err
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
		if settings.RootCAs, err = certfile.ReadAuthorities(f.caFile); err != nil {
			return nil, fmt.Errorf("--etcd-ca: %w", err)
		}
	}
	if f.certFile != "" {
		certificate, err := certfile.Load(f.certFile, f.keyFile)
		if err != nil {
			return nil, fmt.Errorf("--etcd-cert: %w", err)
		}
		settings.GetClientCertificate = certificate.ForClient
	}
	return settings, nil
}

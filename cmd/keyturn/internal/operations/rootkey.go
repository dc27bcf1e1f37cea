package operations

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/home"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/storage/rootkey"
)

// rootKeyFlags say where the root key is held.
type rootKeyFlags struct {
	file    string
	transit rootkey.TransitConfig
}

func (f *rootKeyFlags) addFile(flags *pflag.FlagSet) {
	flags.StringVar(&f.file, "root-key-file", "", "the root key, which encrypts the store, is in `FILE` (default: under your config folder)")
}

func (f *rootKeyFlags) add(flags *pflag.FlagSet) {
	f.addFile(flags)
	flags.StringVar(&f.transit.Key, "transit-key", "", "the root key is `[MOUNT/]NAME` in Vault's or OpenBao's transit engine, in place of a file")
	flags.StringVar(&f.transit.URL, "transit-url", "", "the `URL` of Vault or OpenBao (default: BAO_ADDR or VAULT_ADDR)")
	flags.StringVar(&f.transit.TokenFile, "transit-token-file", "", "read its token from `FILE`, in place of KEYTURN_TRANSIT_TOKEN, BAO_TOKEN or VAULT_TOKEN")
	flags.StringVar(&f.transit.RoleID, "transit-role-id", "", "sign in to it as the AppRole with this `ID`")
	flags.StringVar(&f.transit.SecretIDFile, "transit-secret-id-file", "", "read the AppRole's secret id from `FILE`")
	flags.StringVar(&f.transit.CAFile, "transit-ca-file", "", "trust only the certificates in `FILE` for it")
	flags.StringVar(&f.transit.Namespace, "transit-namespace", "", "the `NAMESPACE` that holds the transit engine")
}

// source returns the root key of a store whose data folder is data.
func (f *rootKeyFlags) source(data string) (rootkey.Source, error) {
	switch t := f.transit; {
	case t.Key != "" && f.file != "":
		return nil, cli.UsageErrorf("the root key is either in --root-key-file or in --transit-key: give one")
	case t.Key != "":
		return f.transitKey(t.Key)
	case cmp.Or(t.URL, t.TokenFile, t.RoleID, t.SecretIDFile, t.CAFile, t.Namespace) != "":
		return nil, cli.UsageErrorf("the --transit flags need --transit-key")
	}
	file, err := f.keyFile()
	if err != nil {
		return nil, err
	}
	if err := file.CheckOutside(data); err != nil {
		return nil, cli.WithHint(cli.WithStatus(err, cli.ExitUsage), "give a --root-key-file outside --data")
	}
	return file, nil
}

func (f *rootKeyFlags) keyFile() (rootkey.File, error) {
	if f.file != "" {
		return rootkey.File(f.file), nil
	}
	path, err := home.Config("root.key")
	return rootkey.File(path), cli.WithHint(err, "give --root-key-file")
}

func (f *rootKeyFlags) transitKey(name string) (rootkey.Source, error) {
	peerSetting := func(name string) string {
		return textfile.Trim(cmp.Or(os.Getenv("BAO_"+name), os.Getenv("VAULT_"+name)))
	}
	config := f.transit
	config.Key = name
	config.URL = cmp.Or(config.URL, peerSetting("ADDR"))
	config.CAFile = cmp.Or(config.CAFile, peerSetting("CACERT"))
	config.Namespace = cmp.Or(config.Namespace, peerSetting("NAMESPACE"))
	config.Token = cmp.Or(textfile.Trim(os.Getenv("KEYTURN_TRANSIT_TOKEN")), peerSetting("TOKEN"))
	transit, err := rootkey.NewTransit(config)
	if err != nil {
		return nil, cli.WithStatus(err, cli.ExitUsage)
	}
	return transit, nil
}

// encryptStore opens the encrypted view of inner. Only for a new store does it
// create a root key file that is missing.
func encryptStore(ctx context.Context, inner escrow.Store, root rootkey.Source, logger *slog.Logger) (atrest.Store, error) {
	isNew, err := atrest.IsNew(ctx, inner)
	if err != nil {
		return nil, err
	}
	if file, ok := root.(rootkey.File); ok && isNew {
		if created, err := file.Create(ctx); err != nil {
			return nil, err
		} else if created {
			logger.Warn("made a root key: keep a copy somewhere safe, since no store or backup opens without it", "file", string(file))
		}
	}
	store, err := atrest.Open(ctx, inner, root)
	return store, withRootKeyHint(err, "store")
}

func withRootKeyHint(err error, opening string) error {
	if errors.Is(err, atrest.ErrWrongRootKey) || errors.Is(err, fs.ErrNotExist) {
		return cli.WithHint(err, "the %s opens only with its own root key: name that with --root-key-file or --transit-key", opening)
	}
	return err
}

package operations

import (
	"cmp"
	"errors"
	"os"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/home"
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
	flags.StringVar(&f.file, "root-key-file", "",
		"the root key, which encrypts the store, is in `FILE` (default: under your config folder)")
}

func (f *rootKeyFlags) add(flags *pflag.FlagSet) {
	f.addFile(flags)
	flags.StringVar(&f.transit.Key, "transit-key", "",
		"the root key is `[MOUNT/]NAME` in Vault's or OpenBao's transit engine, in place of a file")
	flags.StringVar(&f.transit.URL, "transit-url", "",
		"the `URL` of Vault or OpenBao (default: BAO_ADDR or VAULT_ADDR)")
	flags.StringVar(&f.transit.TokenFile, "transit-token-file", "",
		"read the transit token from `FILE`, in place of KEYTURN_TRANSIT_TOKEN, BAO_TOKEN or VAULT_TOKEN")
	flags.StringVar(&f.transit.RoleID, "transit-role-id", "",
		"sign in to --transit-url as the AppRole with this `ID`")
	flags.StringVar(&f.transit.SecretIDFile, "transit-secret-id-file", "", "read the AppRole's secret id from `FILE`")
	flags.StringVar(&f.transit.CAFile, "transit-ca-file", "", "trust only the certificates in `FILE` for --transit-url")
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
	vaultVariable := func(name string) string {
		return textfile.Trim(cmp.Or(os.Getenv("BAO_"+name), os.Getenv("VAULT_"+name)))
	}
	config := f.transit
	config.Key = name
	config.URL = cmp.Or(config.URL, vaultVariable("ADDR"))
	config.CAFile = cmp.Or(config.CAFile, vaultVariable("CACERT"))
	config.Namespace = cmp.Or(config.Namespace, vaultVariable("NAMESPACE"))
	config.Token = cmp.Or(textfile.Trim(os.Getenv("KEYTURN_TRANSIT_TOKEN")), vaultVariable("TOKEN"))
	transit, err := rootkey.NewTransit(config)
	return transit, cli.WithStatus(err, cli.ExitUsage)
}

func withRootKeyHint(err error, opening string) error {
	if errors.Is(err, atrest.ErrWrongRootKey) || errors.Is(err, rootkey.ErrMissing) {
		return cli.WithHint(err,
			"the %s opens only with its own root key: name that with --root-key-file or --transit-key", opening)
	}
	return err
}

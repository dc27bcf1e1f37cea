package operations

import (
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/internal/storage/rootkey"
	"github.com/keyturn/keyturn/release/api"
)

func newRotateRootCommand() *cobra.Command {
	var server cli.ServerFlags
	var root rootKeyFlags
	var request api.RotateRootRequest
	var addKey bool
	cmd := &cobra.Command{
		Use:   "rotate-root",
		Short: "Encrypt a running server's store again under a new root key",
		Long: `Have a running server make a new root key and encrypt its whole store again, which
also clears revoked keys out of the store's file. It needs the operator's token.
Older root keys stay in the root key file, so that older backups still open.

Where the server cannot write its root key file, or each node of a cluster has its
own copy, add the key with --add-key, hand the file out, and rotate with --to.`,
		Example: `  keyturn rotate-root
  keyturn rotate-root --add-key --root-key-file root.key   # prints the new key's id
  keyturn rotate-root --add-key --config /etc/keyturn/keyturn.yaml
  keyturn rotate-root --to 9f86d081884c7d65`,
		Args: cobra.NoArgs,
	}
	server.Add(cmd)
	flags := cmd.Flags()
	root.addFile(flags)
	addConfigFlag(flags)
	flags.BoolVar(&addKey, "add-key", false, "only add a key to --root-key-file and print its id; no server is needed")
	flags.StringVar(&request.To, "to", "", "use the key with this `ID`, which was added already, and make none")
	cli.JSONFlag(cmd, "the result")
	cmd.MarkFlagsMutuallyExclusive("add-key", "to")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		switch {
		case addKey:
			return addRootKey(cmd, &root)
		case root.file != "" || flags.Changed("config"):
			return cli.UsageErrorf(
				"the server rotates its own root key file, so --root-key-file and --config go only with --add-key")
		case flags.Changed("to") && request.To == "":
			return cli.UsageErrorf("--to is empty")
		}
		c, err := server.Client()
		if err != nil {
			return err
		}
		done, err := c.RotateRoot(cmd.Context(), request)
		if err != nil {
			return err
		}
		err = cli.Print(cmd, done, "the store is now under the root key "+done.RootKeyID)
		if done.File != "" && request.To == "" && !cli.WantsJSON(cmd) {
			cli.Remark(cmd, "save a new copy of the server's %s: older copies open neither the store nor new backups",
				done.File)
		}
		return err
	}
	return cmd
}

// findRootKeyFile fills in root. It reads the server's other settings only if --config is typed, since
// scripts that were written before that flag may run with the server's variables.
func findRootKeyFile(cmd *cobra.Command, root *rootKeyFlags) error {
	if !cmd.Flags().Changed("config") {
		if err := config.FromEnvironment(cmd.Flags(), "root-key-file"); err != nil {
			return cli.WithStatus(err, cli.ExitUsage)
		}
		for _, name := range []string{config.Variable("config"), config.Variable("transit-key")} {
			if root.file == "" && os.Getenv(name) != "" {
				cli.Remark(cmd, "warning: %s is not read here, so the default file may not be the server's: "+
					"name that with --config or --root-key-file", name)
			}
		}
		return nil
	}
	// The transit key is no flag here, but it shows that the default file is not the server's.
	settings := pflag.NewFlagSet("", pflag.ContinueOnError)
	settings.AddFlagSet(cmd.Flags())
	transitKey := settings.String("transit-key", "", "")
	if err := fillAsServe(settings); err != nil {
		return err
	}
	if *transitKey != "" && root.file == "" {
		return cli.WithHint(cli.UsageErrorf("the server's root key is a transit key, and --add-key adds to a file"),
			"run keyturn rotate-root alone, or rotate the key in the engine and name its new version with --to")
	}
	return nil
}

func addRootKey(cmd *cobra.Command, root *rootKeyFlags) error {
	if err := findRootKeyFile(cmd, root); err != nil {
		return err
	}
	file, err := root.keyFile()
	if err == nil {
		err = file.Add(cmd.Context())
	}
	if err != nil {
		return err
	}
	id, err := rootkey.NewestID(cmd.Context(), file)
	if err != nil {
		return err
	}
	err = cli.Print(cmd, api.RotatedRoot{RootKeyID: id, File: string(file)}, id)
	if !cli.WantsJSON(cmd) {
		cli.Remark(cmd, "copy %s to every node and to your safe place, then run keyturn rotate-root --to %s", file, id)
	}
	return err
}

package operations

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
)

// withServeConfig gives --config to a command that works on a server's files, and calls
// [fillAsServe] before it runs.
func withServeConfig(cmd *cobra.Command) *cobra.Command {
	addConfigFlag(cmd.Flags())
	run := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := fillAsServe(cmd.Flags()); err != nil {
			return err
		}
		return run(cmd, args)
	}
	return cmd
}

func addConfigFlag(flags *pflag.FlagSet) {
	flags.String("config", "", "read settings from the server's YAML `FILE`")
}

// fillAsServe fills in each flag that has the name of one of serve's, as serve would. One of flags is --config.
func fillAsServe(flags *pflag.FlagSet) error {
	known := newServeCommand().Flags()
	var names []string
	known.VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
	err := config.FromEnvironment(flags, names...)
	if file := flags.Lookup("config").Value.String(); err == nil && file != "" {
		err = config.FromFile(flags, known, file)
	}
	return cli.WithStatus(err, cli.ExitUsage)
}

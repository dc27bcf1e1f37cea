package operations

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
)

// withServeConfig gives --config to a command that works on a server's files. Before the command
// runs, each flag that has the name of one of serve's is filled in as serve would fill it.
func withServeConfig(cmd *cobra.Command) *cobra.Command {
	flags, run := cmd.Flags(), cmd.RunE
	file := flags.String("config", "", "read settings from the server's YAML `FILE`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		known := newServeCommand().Flags()
		var names []string
		known.VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
		err := config.FromEnvironment(flags, names...)
		if err == nil && *file != "" {
			err = config.FromFile(flags, known, *file)
		}
		if err != nil {
			return cli.WithStatus(err, cli.ExitUsage)
		}
		return run(cmd, args)
	}
	return cmd
}

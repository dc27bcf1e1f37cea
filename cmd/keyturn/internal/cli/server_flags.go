package cli

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/login"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/release/client"
)

// ServerFlags say which server a command talks to, and as whom.
type ServerFlags struct {
	Cmd *cobra.Command
	Target
}

// WithClient gives cmd the server flags, and makes it run work with a client for that server.
func WithClient(cmd *cobra.Command, work func(context.Context, *client.Client, []string) error) *cobra.Command {
	var server ServerFlags
	server.Add(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := server.Client()
		if err != nil {
			return err
		}
		return work(cmd.Context(), c, args)
	}
	return cmd
}

// Add declares the flags on cmd.
func (f *ServerFlags) Add(cmd *cobra.Command) {
	f.Cmd = cmd
	flags := cmd.Flags()
	flags.StringVar(&f.URL, "url", "",
		"the server's `URL` (KEYTURN_URL; default: your login's, or else the one running on this machine)")
	flags.StringVar(&f.Profile, "profile", "", "use the login that is saved as `NAME` (KEYTURN_PROFILE)")
	flags.StringVar(&f.TokenFile, "token-file", "", "read the bearer token from `FILE`, in place of KEYTURN_TOKEN")
	flags.StringVar(&f.CAFile, "ca-file", "", "trust only the certificates in `FILE` for the server (KEYTURN_CA_FILE)")
	flags.BoolVar(&f.PlainHTTP, "allow-plain-http", false,
		"allow an http:// URL beyond loopback, which exposes the token and the keys")
}

// Connect is [Connect] for the flags and their variables.
func (f *ServerFlags) Connect() (*Connection, error) {
	err := config.FromEnvironment(f.Cmd.Flags(), "url", "profile", "token-file", "ca-file", "allow-plain-http")
	if err != nil {
		return nil, WithStatus(err, ExitUsage)
	}
	c, err := Connect(f.Target)
	if err == nil && c.token == "" && c.session == nil {
		annotate(f.Cmd, askedWithoutToken, fetch.Redact(c.URL))
	}
	return c, err
}

// unsentLoginsHint names the saved logins, if cmd has asked a server that none of them is for.
func unsentLoginsHint(cmd *cobra.Command) string {
	server, asked := cmd.Annotations[askedWithoutToken]
	if !asked {
		return ""
	}
	var saved []string
	for _, name := range login.Names() {
		if p, err := login.Load(name); err == nil {
			saved = append(saved, name+" for "+p.URL)
		}
	}
	if len(saved) == 0 {
		return ""
	}
	return fmt.Sprintf("a login goes only to the exact address that it was saved for (%s): "+
		"choose one with --profile and no --url, or run keyturn login %s --profile NAME",
		strings.Join(saved, ", "), server)
}

// Client returns a client for the server that the flags name. It makes no request.
func (f *ServerFlags) Client() (*client.Client, error) {
	connection, err := f.Connect()
	if err != nil {
		return nil, err
	}
	return connection.Client()
}

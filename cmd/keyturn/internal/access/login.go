package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/login"
	"github.com/keyturn/keyturn/internal/files/certfile"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/client"
)

type loginFlags struct {
	cmd                          *cobra.Command
	profile, caFile              string
	withToken, device, plainHTTP bool
}

func newLoginCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "login [URL]",
		Short: "Sign in to a server, and save the login for the other commands",
		Long: `Sign in to a server, and save the login for the other commands, which renew it as
they need to. The server names its identity provider. You sign in there through
the browser, or over SSH by entering a code on any device.

Without a URL it signs in again to the profile's server.`,
		Example: `  keyturn login https://keys.example.com
  keyturn login https://keys.internal --ca-file ca.pem --profile work
  keyturn login https://keys.example.com --with-token < alice.token`,
		Args: cobra.MaximumNArgs(1),
	}
	f := &loginFlags{cmd: cmd}
	flags := cmd.Flags()
	flags.BoolVar(&f.withToken, "with-token", false, "save the token on standard input, such as an issued one")
	flags.BoolVar(&f.device, "device", false, "sign in by entering a code on any device (default: when over SSH)")
	flags.StringVar(&f.profile, "profile", login.DefaultName, "save the login as `NAME` (KEYTURN_PROFILE)")
	flags.StringVar(&f.caFile, "ca-file", "", "trust and save the certificates in `FILE` (KEYTURN_CA_FILE)")
	flags.BoolVar(&f.plainHTTP, "allow-plain-http", false,
		"allow an http:// URL beyond loopback for this login, which exposes the token and the keys")
	cli.JSONFlag(cmd, "who you are")
	cmd.MarkFlagsMutuallyExclusive("with-token", "device")
	cmd.RunE = func(cmd *cobra.Command, args []string) error { return f.run(cmd.Context(), cmp.Or(args...)) }
	return cmd
}

func (f *loginFlags) run(ctx context.Context, address string) error {
	err := config.FromEnvironment(f.cmd.Flags(), "profile", "ca-file", "allow-plain-http")
	if err = cmp.Or(err, login.CheckName(f.profile)); err != nil {
		return cli.WithStatus(err, cli.ExitUsage)
	}
	last, _ := login.Load(f.profile) // One that is damaged is simply replaced.
	p, err := f.newProfile(textfile.Trim(address), last)
	if err != nil {
		return err
	}
	anonymous, err := cli.ClientOf(p)
	if err != nil {
		return err
	}
	if p.URL = anonymous.URL(); f.withToken {
		p.Token, err = readToken(f.cmd)
	} else {
		err = f.signIn(ctx, anonymous, p)
	}
	if err != nil {
		return err
	}
	who, err := identify(ctx, p)
	if err != nil {
		return err
	}
	p.UserID, p.TenantID = who.UserID, who.TenantID
	if err := p.Save(ctx); err != nil {
		return fmt.Errorf("saving the login: %w", err)
	}
	f.remark(p, last)
	return cli.Print(f.cmd, caller{who, p.URL, p.Name}, fmt.Sprintf("signed in to %s as %s", p.URL, describe(who)))
}

// newProfile keeps what the last login to the same server was told to trust.
func (f *loginFlags) newProfile(address string, last *login.Profile) (p *login.Profile, err error) {
	if address = cmp.Or(address, textfile.Trim(os.Getenv("KEYTURN_URL"))); address == "" && last != nil {
		address = last.URL
	}
	switch {
	case address == "":
		return nil, cli.UsageErrorf("give the server's URL, as in: keyturn login https://keys.example.com")
	case cli.LooksSecret(address):
		return nil, cli.UsageErrorf("a token is never an argument: give the server's URL, and --with-token")
	case !strings.Contains(address, "://"):
		address = "https://" + address
	}
	p = &login.Profile{Name: f.profile}
	// People often paste the console's address in place of the server's.
	address, _, _ = strings.Cut(address, "#")
	if p.URL = strings.TrimRight(address, "/"); strings.Count(p.URL, "/") > 2 {
		p.URL = strings.TrimSuffix(p.URL, "/console")
	}
	if last != nil && last.IsFor(p.URL) {
		p.CA, p.PlainHTTP = last.CA, last.PlainHTTP
	}
	if p.PlainHTTP = p.PlainHTTP || f.plainHTTP; f.caFile != "" {
		p.CA, err = certfile.ReadCertificates(f.caFile)
	}
	return p, err
}

func (f *loginFlags) signIn(ctx context.Context, server *client.Client, p *login.Profile) error {
	offered, err := server.Login(ctx)
	if errors.Is(err, client.ErrNotFound) {
		// A server from before this route can still take a token, but a wrong path cannot.
		if _, err := server.Health(ctx); err != nil {
			return fmt.Errorf("%s did not answer as keyturn does: check the URL", p.URL)
		}
	} else if err != nil {
		return err
	}
	if offered.Provider == nil {
		return cli.WithHint(cli.UsageErrorf("%s has no identity provider to sign in at", p.URL),
			"add --with-token < FILE to save a token, or start the server with --oidc-issuer and --oidc-client-id")
	}
	p.Provider = offered.Provider
	if err := p.CheckProvider(); err != nil {
		return err
	}
	return f.getTokens(ctx, p)
}

func (f *loginFlags) getTokens(ctx context.Context, p *login.Profile) error {
	overSSH := cmp.Or(os.Getenv("SSH_CONNECTION"), os.Getenv("SSH_CLIENT"), os.Getenv("SSH_TTY")) != ""
	if f.device || (overSSH && !f.cmd.Flags().Changed("device")) {
		err := p.SignInByDevice(ctx, func(address, code string) {
			cli.Remark(f.cmd, "on any device, go to:")
			cli.Remark(f.cmd, "  %s", address)
			cli.Remark(f.cmd, "and enter or confirm the code %s", code)
		})
		if f.device || !errors.Is(err, login.ErrNoDeviceCodes) {
			return cli.HintIf(err, login.ErrNoDeviceCodes, "leave out --device, or save a token with --with-token")
		}
		cli.Remark(f.cmd, "%v", err)
	}
	return p.SignInByBrowser(ctx, func(address, port string) {
		if overSSH {
			cli.Remark(f.cmd, "your own browser needs a tunnel first: ssh -L %[1]s:127.0.0.1:%[1]s HOST", port)
		}
		cli.Remark(f.cmd, "sign in through your browser; if none opens, go to:")
		cli.Remark(f.cmd, "  %s", address)
		login.OpenBrowser(address)
	})
}

// identify asks the server, so that a token which does not work is never saved.
func identify(ctx context.Context, p *login.Profile) (posture.Identity, error) {
	server, err := cli.ClientOf(p)
	if err != nil {
		return posture.Identity{}, err
	}
	who, err := server.WhoAmI(ctx)
	if !errors.Is(err, client.ErrUnauthorized) {
		return who, err
	}
	hint := "it may be mistyped, expired or revoked, or be another server's"
	if p.Provider != nil {
		hint = "you may be blocked, or be in several tenants; the server's audit log or --log-level debug says why"
	}
	return who, cli.WithHint(fmt.Errorf("%s does not accept the token: %w", p.URL, err), "%s", hint)
}

// remark says what would otherwise surprise the person at the next command.
func (f *loginFlags) remark(p, last *login.Profile) {
	if last != nil && !last.IsFor(p.URL) {
		cli.Remark(f.cmd, "this replaces the login to %s; --profile NAME keeps several", last.URL)
	}
	if p.Name != login.DefaultName && os.Getenv("KEYTURN_PROFILE") != p.Name {
		cli.Remark(f.cmd, "use it with --profile %[1]s, or KEYTURN_PROFILE=%[1]s", p.Name)
	}
	if p.Provider != nil && p.RefreshToken == "" {
		cli.Remark(f.cmd, "the provider gave no refresh token, so this login ends at %s",
			p.ExpiresAt.Format(time.RFC3339))
	}
	for _, variable := range []string{"KEYTURN_URL", "KEYTURN_TOKEN", "KEYTURN_TOKEN_FILE"} {
		if value := textfile.Trim(os.Getenv(variable)); value != "" && !p.IsFor(value) {
			cli.Remark(f.cmd, "warning: %s is set, and beats this login until you unset it", variable)
		}
	}
}

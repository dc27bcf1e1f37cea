package workbooks

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/release/client"
)

// keyFlags say where a command gets a bundle's keys.
type keyFlags struct {
	server       cli.ServerFlags
	identityFile string
	linkFile     string
	isAge        bool
	made         *client.Client
}

func (f *keyFlags) add(cmd *cobra.Command) {
	f.server.Add(cmd)
	cmd.Flags().StringVar(&f.linkFile, "link-file", "", "ask with the link in `FILE`, at the server that it names")
	cmd.MarkFlagsMutuallyExclusive("link-file", "token-file")
	cmd.MarkFlagsMutuallyExclusive("link-file", "profile")
	cmd.Flags().StringVarP(&f.identityFile, "identity", "i", "",
		"ask for keys wrapped to the Ed25519 key or age identity in `FILE`, and unwrap them here")
}

// provider returns nil if no entry is sealed, so that those need no server.
func (f *keyFlags) provider(cmd *cobra.Command, entries ...bundle.Entry) (escrow.Provider, error) {
	if !slices.ContainsFunc(entries, bundle.Entry.Sealed) {
		return nil, nil
	}
	c, err := f.client()
	if err != nil {
		return nil, err
	}
	identity, err := cli.LoadAnyIdentity(cmd)
	if f.isAge = identity.Age != nil; f.isAge {
		return c.AsAge(identity.Age), nil
	} else if identity.Ed25519 != nil {
		return c.As(identity.Ed25519), nil
	}
	return c, err
}

// client reads the link only once, since its file may be a pipe.
func (f *keyFlags) client() (_ *client.Client, err error) {
	switch {
	case f.made != nil:
	case f.linkFile != "":
		f.made, err = f.server.ClientOfLink(f.linkFile)
	default:
		f.made, err = f.server.Client()
	}
	return f.made, err
}

func (f *keyFlags) explain(err error) error {
	if f.linkFile != "" && (errors.Is(err, escrow.ErrNoSuchKey) || errors.Is(err, client.ErrUnauthorized)) {
		return cli.WithHint(err, "the link does not open this, or not any more: ask its sender")
	}
	if errors.Is(err, escrow.ErrNoSuchKey) && f.identityFile == "" {
		return cli.WithHint(err, "a bundle sealed with --to needs --identity; otherwise it may be suspended "+
			"or your opens used up, and an admin can see why with keyturn policy explain")
	}
	if errors.Is(err, escrow.ErrNoSuchKey) && f.isAge {
		return cli.WithHint(err, "an age identity opens only what was sealed or granted to it, so leave --identity "+
			"out for a bundle sealed without --to; an admin can see why with keyturn policy explain")
	}
	return err
}

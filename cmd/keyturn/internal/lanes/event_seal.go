package lanes

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/text/timespan"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/release/keyset/events"
)

type eventSealFlags struct {
	server                    cli.ServerFlags
	policy                    cli.PolicyFlags
	event                     events.Event
	createdAt, signed, output string
}

func newEventSealCommand() *cobra.Command {
	var f eventSealFlags
	cmd := &cobra.Command{
		Use:   "seal FILE -o FILE",
		Short: "Register a version of an event, and seal a file under its key",
		Long: `Register a version of an event, and seal a file under its key. Prints the event's
uuid, which is new unless --uuid, --naddr or --event names the event.`,
		Example: `  keyturn event seal post.md -o post.sealed --scope premium
  keyturn event seal post.md -o post.sealed --event signed.json`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	f.server.Add(cmd)
	f.policy.Add(cmd)
	flags := cmd.Flags()
	flags.StringVarP(&f.output, "output", "o", "", "write the sealed event to `FILE`")
	flags.StringVar(&f.event.UUID, "uuid", "", "the event's `UUID`")
	flags.StringVar(&f.event.Naddr, "naddr", "", "the event's `NADDR`, from which the uuid is derived unless one is given")
	flags.StringVar(&f.createdAt, "created-at", "", "the version's `TIME`: Unix seconds, a date or RFC 3339 (default: now)")
	flags.StringVar(&f.signed, "event", "", "take all three from the signed Nostr event in `FILE`")
	cli.JSONFlag(cmd, "the uuid, naddr and created_at")
	_ = cmd.MarkFlagRequired("output")
	for _, other := range []string{"uuid", "naddr", "created-at"} {
		cmd.MarkFlagsMutuallyExclusive("event", other)
	}
	return cmd
}

func (f *eventSealFlags) run(cmd *cobra.Command, input string) error {
	content, err := readEventInput(input, maxEventFile)
	if err != nil {
		return err
	}
	out, err := cli.CreateOutput(f.output, 0o644, input, f.signed, f.policy.File)
	if err != nil {
		return err
	}
	defer out.Discard()
	key, err := f.register(cmd.Context())
	if errors.Is(err, client.ErrNotFound) {
		return cli.WithHint(err, "if this version is registered already, only a caller whom its policy grants gets the key again: seal a version with a later created_at")
	} else if err != nil {
		return err
	}
	if err := cli.CommitOutput(out, events.File{Event: key.Event, Sealed: key.Seal(content)}.Encode()); err != nil {
		return err
	}
	if cli.WantsJSON(cmd) {
		return cli.PrintJSON(cmd, map[string]any{"uuid": key.UUID, "naddr": key.Naddr, "created_at": key.CreatedAt.Unix()})
	}
	cli.Say(cmd, "%s", key.UUID)
	return nil
}

func (f *eventSealFlags) register(ctx context.Context) (key events.Key, err error) {
	policy, err := f.policy.Policy()
	if err != nil {
		return key, err
	}
	c, err := f.server.Client()
	if err != nil {
		return key, err
	}
	if f.signed != "" {
		signed, err := textfile.Read(f.signed)
		if err != nil {
			return key, err
		}
		if key, err = events.New(c, nil).RegisterSigned(ctx, []byte(textfile.Trim(signed)), policy); err != nil {
			return key, fmt.Errorf("%s: %w", f.signed, err)
		}
		return key, nil
	}
	if f.event.CreatedAt = time.Now(); f.createdAt != "" {
		if f.event.CreatedAt, err = unixOr(timespan.Past, f.createdAt); err != nil {
			return key, cli.UsageErrorf("--created-at: %w", err)
		}
	}
	if f.event.UUID == "" && f.event.Naddr == "" {
		f.event.UUID = uuid.NewString()
	}
	return events.New(c, nil).Register(ctx, f.event, policy)
}

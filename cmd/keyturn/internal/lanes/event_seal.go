package lanes

import (
	"context"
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
	}
	f.policy.Add(cmd)
	flags := cmd.Flags()
	flags.StringVarP(&f.output, "output", "o", "", "write the sealed event to `FILE`")
	flags.StringVar(&f.event.UUID, "uuid", "", "the event's `UUID`")
	flags.StringVar(&f.event.Naddr, "naddr", "",
		"the event's `NADDR`, from which the uuid is derived unless one is given")
	flags.StringVar(&f.createdAt, "created-at", "",
		"the version's `TIME`: Unix seconds, a date or RFC 3339 (default: now)")
	flags.StringVar(&f.signed, "event", "", "take all three from the signed Nostr event in `FILE`")
	cli.JSONFlag(cmd, "the uuid, naddr and created_at")
	_ = cmd.MarkFlagRequired("output")
	for _, other := range []string{"uuid", "naddr", "created-at"} {
		cmd.MarkFlagsMutuallyExclusive("event", other)
	}
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		content, err := readEventInput(args[0], maxEventFile)
		if err != nil {
			return err
		}
		var key events.Key
		inputs := []string{args[0], f.signed, f.policy.File}
		err = cli.WriteOutput(f.output, 0o644, inputs, func() (_ []byte, err error) {
			if key, err = f.register(ctx, events.New(c, nil)); err != nil {
				return nil, err
			}
			return events.File{Event: key.Event, Sealed: key.Seal(content)}.Encode(), nil
		})
		if err != nil {
			return cli.HintIf(err, client.ErrNotFound, "if this version is registered already, only a caller whom "+
				"its policy grants gets the key again: seal a version with a later created_at")
		}
		version := map[string]any{"uuid": key.UUID, "naddr": key.Naddr, "created_at": key.CreatedAt.Unix()}
		return cli.Print(cmd, version, key.UUID)
	})
}

func (f *eventSealFlags) register(ctx context.Context, c *events.Client) (key events.Key, err error) {
	policy, err := f.policy.Policy()
	if err != nil {
		return key, err
	}
	if f.signed != "" {
		signed, err := textfile.Read(f.signed)
		if err != nil {
			return key, err
		}
		if key, err = c.RegisterSigned(ctx, []byte(textfile.Trim(signed)), policy); err != nil {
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
	return c.Register(ctx, f.event, policy)
}

package lanes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/filekind"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/text/timespan"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/release/keyset/events"
)

const maxEventFile = 1 << 30

// readEventInput reads a file, a pipe or a device, and fails if it has more than limit bytes.
func readEventInput(path string, limit int64) ([]byte, error) {
	data, err := fetch.ReadFile(path, limit)
	if errors.Is(err, fetch.ErrTooLarge) {
		return nil, fmt.Errorf("%s is over the limit of %d MiB for an event: use keyturn seal or keyturn blob ingest",
			path, limit>>20)
	}
	return data, err
}

func readEventFile(path string) (events.File, error) {
	data, err := readEventInput(path, 2*maxEventFile)
	if err != nil {
		return events.File{}, err
	}
	file, err := events.ParseFile(data)
	if err != nil {
		return file, fmt.Errorf("%s: %w", path, err)
	}
	return file, nil
}

func newEventOpenCommand() *cobra.Command {
	output := cli.Output{Kind: filekind.Other, Perm: 0o600}
	var cachePath string
	var cacheAge time.Duration
	cmd := &cobra.Command{
		Use:   "open FILE -o FILE",
		Short: "Ask for an event's key and decrypt the file",
		Example: `  keyturn event open post.sealed -o post.md
  keyturn event open post.sealed -o post.md --cache keys.json --cache-age 24h`,
		Args: cobra.ExactArgs(1),
	}
	output.Add(cmd, "write the content to `FILE`")
	cmd.Flags().StringVar(&cachePath, "cache", "",
		"keep keys in `FILE`, where they outlast a revocation until they are too old")
	cli.DurationVar(cmd.Flags(), &cacheAge, "cache-age", "1h", "use a cached key for at most `D`")
	_ = cmd.MarkFlagRequired("output")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		var cache *events.Cache
		if cachePath != "" {
			cache = events.NewCache(cachePath, cacheAge)
		}
		file, err := readEventFile(args[0])
		if err != nil {
			return err
		}
		var key events.Key
		err = output.Write([]string{args[0], cachePath}, func() (content []byte, err error) {
			if key, err = events.New(c, cache).Key(ctx, file.Event); err == nil {
				content, err = key.Open(file.Sealed)
			}
			if err != nil {
				return nil, fmt.Errorf("%s: %w", args[0], err)
			}
			return content, nil
		})
		if err != nil {
			return err
		}
		cli.Say(cmd, "opened the event %s of %s into %s", key.UUID, key.CreatedAt.Format(time.RFC3339), output.Path)
		return nil
	})
}

// An eventID is a uuid or an naddr. A sealed file also gives the naddr from which its uuid was derived.
type eventID struct{ id, naddr string }

// eventIDs reads every argument before any event is revoked. An argument that is
// a valid id is taken as one, even if a file has that name.
func eventIDs(args []string) (ids []eventID, err error) {
	for n, id := range args {
		var naddr string
		if idErr := events.CheckID(id); idErr != nil {
			if _, err := os.Stat(id); err != nil { // the error omits the argument, which could be a secret key
				return nil, cli.UsageErrorf("argument %d names no file, and is %w", n+1, idErr)
			}
			file, err := readEventFile(id)
			if err != nil {
				return nil, err
			}
			id = file.UUID
			if parsed, _ := uuid.Parse(id); parsed.Version() == 5 {
				naddr = file.Naddr
			}
		}
		ids = append(ids, eventID{id, naddr})
	}
	return ids, nil
}

func newEventRevokeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "revoke UUID|NADDR|FILE...",
		Short: "Shut every version of an event for good",
		Example: `  keyturn event revoke post.sealed
  keyturn event revoke 123e4567-e89b-12d3-a456-426614174000`,
		Args: cobra.MinimumNArgs(1),
	}
	mustMatch := cmd.Flags().Bool("must-match", false,
		"exit with status 1 if any argument matches no event, after revoking the others")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		ids, err := eventIDs(args)
		if err != nil {
			return err
		}
		var unmatched error
		for _, event := range ids {
			id := event.id
			deleted, err := events.New(c, nil).Revoke(ctx, id)
			if err == nil && !deleted && event.naddr != "" {
				// A restore may have forgotten the uuid, and a relay would bring the event back by its naddr.
				deleted, err = events.New(c, nil).Revoke(ctx, event.naddr)
			}
			if err != nil {
				return err
			}
			cli.Say(cmd, "%s", cli.Outcome(deleted, "revoked every version of the event "+id, "there is no event "+id))
			if !deleted && *mustMatch {
				unmatched = errors.New("--must-match: an argument matched no event")
			}
		}
		return unmatched
	})
}

type eventSealFlags struct {
	policy            cli.PolicyFlags
	event             events.Event
	createdAt, signed string
	asAuthor          bool
	output            cli.Output
}

func newEventSealCommand() *cobra.Command {
	f := eventSealFlags{output: cli.Output{Kind: filekind.Event, Perm: 0o644}}
	cmd := &cobra.Command{
		Use:   "seal FILE -o FILE",
		Short: "Register a version of an event, and seal a file under its key",
		Long: `Register a version of an event, and seal a file under its key. Prints the event's
uuid, which is new unless --uuid, --naddr or --event names the event.`,
		Example: `  keyturn event seal post.md -o post.sealed --scope premium
  keyturn event seal post.md -o post.sealed --event signed.json
  keyturn event seal post.md -o post.sealed --event draft.json --as-author`,
		Args: cobra.ExactArgs(1),
	}
	f.policy.Add(cmd)
	flags := cmd.Flags()
	f.output.Add(cmd, "write the sealed event to `FILE`")
	flags.StringVar(&f.event.UUID, "uuid", "", "the event's `UUID`")
	flags.StringVar(&f.event.Naddr, "naddr", "",
		"the event's `NADDR`, from which the uuid is derived unless one is given")
	flags.StringVar(&f.createdAt, "created-at", "",
		"the version's `TIME`: Unix seconds, a date or RFC 3339 (default: now)")
	flags.StringVar(&f.signed, "event", "",
		"take the uuid, the naddr and the time from the signed Nostr event in `FILE`")
	flags.BoolVar(&f.asAuthor, "as-author", false,
		"get the key with a client's token, for an --event by one of the server's --nostr-author")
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
		var policy *posture.Policy
		isNamed := cmp.Or(f.signed, f.event.UUID, f.event.Naddr) != ""
		var key events.Key
		inputs := []string{args[0], f.signed, f.policy.File}
		err = f.output.Write(inputs, func() (_ []byte, err error) {
			if policy, err = f.policy.Policy(); err != nil {
				return nil, err
			}
			if f.asAuthor && (f.signed == "" || policy != nil) {
				return nil, cli.UsageErrorf("--as-author needs --event, and cannot set a policy")
			}
			if key, err = f.register(ctx, events.New(c, nil), policy); err != nil {
				return nil, err
			}
			return events.File{Event: key.Event, Sealed: key.Seal(content)}.Encode(), nil
		})
		if err != nil && f.asAuthor {
			return cli.HintIf(err, client.ErrNotFound, "the server must name the author in --nostr-author, "+
				"and the event must be open to you and not revoked")
		} else if err != nil {
			return cli.HintIf(err, client.ErrNotFound, "if this version is registered already, only a caller whom "+
				"its policy grants gets the key again: seal a version with a later created_at")
		}
		if policy == nil && isNamed {
			cli.Remark(cmd, "the event keeps its policy; if it is new, everyone in its tenant may open it, for good")
		} else {
			self, _ := c.WhoAmI(ctx) // only for the tenant's name
			cli.RemarkPolicy(cmd, policy, self.TenantID)
		}
		version := map[string]any{"uuid": key.UUID, "naddr": key.Naddr, "created_at": key.CreatedAt.Unix()}
		return cli.Print(cmd, version, key.UUID)
	})
}

func (f *eventSealFlags) register(
	ctx context.Context, c *events.Client, policy *posture.Policy,
) (key events.Key, err error) {
	if f.signed != "" {
		signed, err := textfile.Read(f.signed)
		if err != nil {
			return key, err
		}
		if event := []byte(textfile.Trim(signed)); f.asAuthor {
			key, err = c.KeyOfSigned(ctx, event)
		} else {
			key, err = c.RegisterSigned(ctx, event, policy)
		}
		if err != nil {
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

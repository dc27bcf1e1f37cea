package lanes

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/release/keyset/events"
)

const maxEventFile = 1 << 30

func newEventCommand() *cobra.Command {
	return cli.Group("event", "Seal, open and revoke content whose key is derived from its event's time",
		newEventSealCommand(), newEventOpenCommand(), newEventRevokeCommand())
}

// readEventInput reads a file, a pipe or a device, and fails if it has more than limit bytes.
func readEventInput(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	data, err := fetch.ReadAll(file, info.Size(), limit)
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
	var output, cachePath string
	var cacheAge time.Duration
	cmd := &cobra.Command{
		Use:   "open FILE -o FILE",
		Short: "Ask for an event's key and decrypt the file",
		Example: `  keyturn event open post.sealed -o post.md
  keyturn event open post.sealed -o post.md --cache keys.json --cache-age 24h`,
		Args: cobra.ExactArgs(1),
	}
	cmd.Flags().StringVarP(&output, "output", "o", "", "write the content to `FILE`")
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
		err = cli.WriteOutput(output, 0o600, []string{args[0], cachePath}, func() (content []byte, err error) {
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
		cli.Say(cmd, "opened the event %s of %s into %s", key.UUID, key.CreatedAt.Format(time.RFC3339), output)
		return nil
	})
}

// eventIDs reads every argument before any event is revoked. An argument that is
// a valid id is taken as one, even if a file has that name.
func eventIDs(args []string) (ids []string, err error) {
	for n, id := range args {
		if idErr := events.CheckID(id); idErr != nil {
			if _, err := os.Stat(id); err != nil { // the error omits the argument, which could be a secret key
				return nil, cli.UsageErrorf("argument %d names no file, and is %w", n+1, idErr)
			}
			file, err := readEventFile(id)
			if err != nil {
				return nil, err
			}
			id = file.UUID
		}
		ids = append(ids, id)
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
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		ids, err := eventIDs(args)
		if err != nil {
			return err
		}
		for _, id := range ids {
			deleted, err := events.New(c, nil).Revoke(ctx, id)
			if err != nil {
				return err
			}
			cli.Say(cmd, "%s", cli.Outcome(deleted, "revoked every version of the event "+id, "there is no event "+id))
		}
		return nil
	})
}

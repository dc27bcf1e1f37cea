package lanes

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/release/keyset/events"
)

const maxEventFile = 1 << 30

func newEventCommand() *cobra.Command {
	return cli.Group("event", "Seal, open and revoke content whose key is derived from its event's time",
		newEventSealCommand(), newEventOpenCommand(), newEventRevokeCommand())
}

// readEventInput holds a pipe or a device to the limit too.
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
	size := info.Size()
	var data bytes.Buffer
	if size <= limit {
		data.Grow(int(size) + bytes.MinRead)
		size, err = data.ReadFrom(io.LimitReader(file, limit+1))
	}
	if size > limit {
		return nil, fmt.Errorf("%s is over the limit of %d MiB for an event: use keyturn seal or keyturn blob ingest", path, limit>>20)
	}
	return data.Bytes(), err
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
	var server cli.ServerFlags
	var output, cachePath string
	var cacheAge time.Duration
	cmd := &cobra.Command{
		Use:   "open FILE -o FILE",
		Short: "Ask for an event's key and decrypt the file",
		Example: `  keyturn event open post.sealed -o post.md
  keyturn event open post.sealed -o post.md --cache keys.json --cache-age 24h`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			var cache *events.Cache
			if cachePath != "" {
				cache = events.NewCache(cachePath, cacheAge)
			}
			file, err := readEventFile(args[0])
			if err != nil {
				return err
			}
			c, err := server.Client()
			if err != nil {
				return err
			}
			out, err := cli.CreateOutput(output, 0o600, args[0], cachePath)
			if err != nil {
				return err
			}
			defer out.Discard()
			key, err := events.New(c, cache).Key(cmd.Context(), file.Event)
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			content, err := key.Open(file.Sealed)
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			if err := cli.CommitOutput(out, content); err != nil {
				return err
			}
			cli.Say(cmd, "opened the event %s of %s into %s", key.UUID, key.CreatedAt.Format(time.RFC3339), output)
			return nil
		},
	}
	server.Add(cmd)
	cmd.Flags().StringVarP(&output, "output", "o", "", "write the content to `FILE`")
	cmd.Flags().StringVar(&cachePath, "cache", "", "keep keys in `FILE`, where they outlast a revocation until they are too old")
	cli.DurationVar(cmd.Flags(), &cacheAge, "cache-age", "1h", "use a cached key for at most `D`")
	_ = cmd.MarkFlagRequired("output")
	return cmd
}

// eventIDs reads every argument before any is revoked. A file that is named like
// an id does not stand in for that event.
func eventIDs(args []string) (ids []string, err error) {
	for n, id := range args {
		if idErr := events.CheckID(id); idErr != nil {
			if _, err := os.Stat(id); err != nil { // not repeated, as it could be an nsec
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
	var server cli.ServerFlags
	cmd := &cobra.Command{
		Use:   "revoke UUID|NADDR|FILE...",
		Short: "Shut every version of an event for good",
		Example: `  keyturn event revoke post.sealed
  keyturn event revoke 123e4567-e89b-12d3-a456-426614174000`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			ids, err := eventIDs(args)
			if err != nil {
				return err
			}
			c, err := server.Client()
			if err != nil {
				return err
			}
			for _, id := range ids {
				deleted, err := events.New(c, nil).Revoke(cmd.Context(), id)
				if err != nil {
					return err
				}
				if deleted {
					cli.Say(cmd, "revoked every version of the event %s", id)
				} else {
					cli.Say(cmd, "nothing matched: there is no event %s", id)
				}
			}
			return nil
		},
	}
	server.Add(cmd)
	return cmd
}

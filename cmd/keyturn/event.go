package main

import (
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/internal/timespan"
	"github.com/keyturn/keyturn/release/keyset/events"
)

const maxEventFile = 1 << 30

func init() { commands = append(commands, newEventCommand) }

func newEventCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "event", Short: "Seal, open and revoke content whose key is derived from its event's time"}
	cmd.AddCommand(newEventSealCommand(), newEventOpenCommand(), newEventRevokeCommand())
	return cmd
}

func readAtMost(path string, limit int64) ([]byte, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > limit {
		return nil, fmt.Errorf("%s is over the limit of %d MiB for an event: use keyturn seal or keyturn blob ingest", path, limit>>20)
	}
	return os.ReadFile(path)
}

func readEventFile(path string) (events.File, error) {
	data, err := readAtMost(path, 2*maxEventFile)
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
	var server serverFlags
	var output, cachePath, cacheAge string
	cmd := &cobra.Command{
		Use:   "open FILE -o FILE",
		Short: "Ask for an event's key and decrypt the file",
		Example: `  keyturn event open post.sealed -o post.md
  keyturn event open post.sealed -o post.md --cache keys.json --cache-age 24h`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			var cache *events.Cache
			if age, err := timespan.Parse(cacheAge); err != nil {
				return usageErrorf("--cache-age: %w", err)
			} else if cachePath != "" {
				cache = events.NewCache(cachePath, age)
			}
			file, err := readEventFile(args[0])
			if err != nil {
				return err
			}
			c, err := server.client()
			if err != nil {
				return err
			}
			out, err := createOutput(output, 0o600, args[0])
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
			if err := commitOutput(out, content); err != nil {
				return err
			}
			say(cmd, "opened the event %s of %s into %s", key.UUID, key.CreatedAt.Format(time.RFC3339), output)
			return nil
		},
	}
	server.add(cmd)
	cmd.Flags().StringVarP(&output, "output", "o", "", "write the content to `FILE`")
	cmd.Flags().StringVar(&cachePath, "cache", "", "keep keys in `FILE`, where they outlast a revocation until they are too old")
	cmd.Flags().StringVar(&cacheAge, "cache-age", "1h", "use a cached key for at most `D`")
	_ = cmd.MarkFlagRequired("output")
	return cmd
}

func newEventRevokeCommand() *cobra.Command {
	var server serverFlags
	cmd := &cobra.Command{
		Use:   "revoke UUID|NADDR|FILE...",
		Short: "Shut every version of an event for good",
		Example: `  keyturn event revoke post.sealed
  keyturn event revoke 123e4567-e89b-12d3-a456-426614174000`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, ids []string) error {
			c, err := server.client()
			if err != nil {
				return err
			}
			for _, id := range ids {
				// A file that is named like an id must not stand in for that event.
				if _, err := os.Stat(id); err == nil && events.CheckID(id) != nil {
					file, err := readEventFile(id)
					if err != nil {
						return err
					}
					id = file.UUID
				}
				deleted, err := events.New(c, nil).Revoke(cmd.Context(), id)
				if err != nil {
					return err
				}
				if deleted {
					say(cmd, "revoked every version of the event %s", id)
				} else {
					say(cmd, "nothing matched: there is no event %s", id)
				}
			}
			return nil
		},
	}
	server.add(cmd)
	return cmd
}

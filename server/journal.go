package server

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/escrow/disk"
	"github.com/keyturn/keyturn/internal/storage"
	"github.com/keyturn/keyturn/internal/storage/journal"
	"github.com/keyturn/keyturn/internal/storage/objects"
)

// Journal says where every commit is shipped, encrypted, so that the store can be lost.
type Journal struct {
	// Location is a folder outside [Config.DataDir], or s3://BUCKET/PREFIX. S3's address and
	// credentials come from the AWS_ variables and files.
	Location string
	// Sync acknowledges a write or a revocation only once the journal has it.
	Sync bool
	// Keep is how far back the journal reaches: 30 days by default, and at least a second.
	Keep time.Duration
}

func (j Journal) check(c *Config) error {
	switch {
	case j == Journal{}:
		return nil
	case j.Location == "":
		return invalid("Journal.Location", "Sync and Keep need it")
	case c.Memory:
		return invalid("Journal.Location", "a server that keeps nothing has no journal")
	case j.Keep != 0 && j.Keep < time.Second:
		return invalid("Journal.Keep", "it must be a second or more")
	}
	if _, err := storage.OpenJournal(j.Location, c.DataDir, c.RootKey); err != nil {
		return &ConfigError{"Journal.Location", err}
	}
	return nil
}

// openJournaled opens the store, and starts its journal if it is to have one.
func (s *Server) openJournaled(ctx context.Context, options storage.Options) (store atrest.Store, err error) {
	c := &s.config
	var bucket objects.Bucket
	if c.Journal.Location != "" {
		bucket, err = storage.OpenJournal(c.Journal.Location, c.DataDir, c.RootKey)
		// After the loss of a disk, a start must not make a new store and a new root key where the restore is to go.
		if err == nil && c.Etcd == nil && c.Store == nil && !disk.Exists(c.DataDir) {
			err = journal.CheckUnused(ctx, bucket)
		}
	}
	if err == nil {
		store, err = storage.OpenToServe(ctx, options)
	}
	if err != nil {
		return nil, err
	}
	if c.Store == nil {
		s.closers = append(s.closers, store.Close)
	}
	if s.unjournaled = store; bucket == nil {
		// A start waits neither for etcd nor for room on the disk.
		if c.Etcd == nil && c.Store == nil {
			if err := journal.BeginRunWithout(ctx, store); err != nil {
				c.Logger.Warn("the store cannot note that it runs without its journal", "error", err)
			}
		}
		return store, nil
	}
	s.journal, err = journal.Start(ctx, store, journal.Options{
		Bucket: bucket, Root: options.RootKey, Sync: c.Journal.Sync, Keep: c.Journal.Keep, SpoolDir: c.DataDir,
		Logger: c.Logger,
	})
	if err != nil {
		return nil, err
	}
	s.closers = append(s.closers, s.journal.Close)
	c.Logger.Info("every commit goes to the journal", "journal", bucket.String(), "sync", c.Journal.Sync)
	return s.journal.Store(), nil
}

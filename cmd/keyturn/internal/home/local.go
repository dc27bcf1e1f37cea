package home

import (
	"context"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/keyturn/keyturn/internal/files/safefile"
)

// Each running server of this user holds a lock on a file named for its URL.
// The lock dies with the process, so whoever takes over the port of a crashed
// server is not taken for it and sent the operator's token.
const serversFolder = "servers"

// Announce marks serverURL as a server of this user until withdraw is called.
func Announce(serverURL string) (withdraw func(), err error) {
	dir, err := Config(serversFolder)
	if err != nil {
		return nil, err
	}
	if err := safefile.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	lock := flock.New(filepath.Join(dir, url.QueryEscape(serverURL)))
	// A command that is looking holds the lock, shared, for an instant.
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if _, err := lock.TryLockContext(ctx, 5*time.Millisecond); err != nil {
		return nil, err
	}
	return func() {
		_ = os.Remove(lock.Path())
		_ = lock.Close()
	}, nil
}

// LocalServers returns the URLs of this user's running servers.
func LocalServers() []string {
	dir, err := Config(serversFolder)
	if err != nil {
		return nil
	}
	entries, _ := os.ReadDir(dir)
	var running []string
	for _, entry := range entries {
		if serverURL, err := url.QueryUnescape(entry.Name()); err == nil && isHeld(filepath.Join(dir, entry.Name())) {
			running = append(running, serverURL)
		}
	}
	return running
}

func isHeld(path string) bool {
	lock := flock.New(path, flock.SetFlag(os.O_RDWR))
	defer lock.Close()
	free, err := lock.TryRLock()
	return err == nil && !free
}

package test

import (
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// loseDisk kills the server, deletes its data folder, and restores that from the journal.
func loseDisk(t *testing.T, server *servertest.Process, journal string) {
	t.Helper()
	server.Kill()
	must.Succeed(t, os.RemoveAll(server.Data))
	restored := servertest.Run(t, server.Dir, server.Env,
		"restore", "--journal", journal, "--data", server.Data, "--root-key-file", server.RootKey).Want(0)
	if restored.Stderr != "" {
		t.Fatalf("the restore warns: %s", restored.Stderr)
	}
}

// Each round's server runs on the restore of the round before, and goes on with the same journal.
func TestJournalKilledAndDiskLost(t *testing.T) {
	t.Parallel()
	journal := t.TempDir()
	server := servertest.Start(t, servertest.Options{Args: []string{"--journal", journal, "--journal-sync"}})
	diskCrashes(t, server, "kill -9, lose the disk, and restore", func(int) bool {
		time.Sleep(rand.N(40 * time.Millisecond))
		loseDisk(t, server, journal)
		return false
	})
}
